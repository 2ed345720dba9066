// A source behind `share` or a Subject does not hear when one consumer's pipeline leaves it. So the
// consumer watches its own subscriptions to Subjects, and sees which source's values come by each.
import { findSubjectSubscribers, type AnySubscriber } from '../../util/rxjs-internals.js';
import { hasPassedValues, watchForValues } from './dead-ends.js';
import type { Source, UnsubscribeListener } from './source.js';
import {
  consumerAt,
  emittingSubscription,
  type AnySubscription,
  type Consumer,
} from './subscription.js';

/** The ways by which one source's values enter the pipeline. */
interface Path {
  /** The pipeline's subscribers to Subjects. Without evidence, these are all that it had. */
  readonly entries: Set<AnySubscriber>;
  /** How a value was seen to enter: while the source emitted it, or by the origin of its bytes. */
  readonly evidence: 'none' | 'bytes' | 'emission';
  /** The source's own subscription on the far side of the Subjects, unless a timer hides it. */
  readonly subscription?: AnySubscription | undefined;
}

export interface PathListener {
  /** The RX queue that a value's bytes came from, unless the value is old. */
  liveQueueOf(value: unknown): Source | undefined;
  /** A value of this source has entered by a way that was not known. */
  onEntered(source: Source): void;
  /** A subscription between this source and the pipeline has ended. `behind` is the source's own, if known. */
  onCut(source: Source, behind: AnySubscription | undefined): void;
}

export class SubjectPaths implements UnsubscribeListener {
  readonly #consumer: Consumer;
  readonly #listener: PathListener;
  readonly #paths = new Map<Source, Path>();
  readonly #watchedEntries = new WeakSet<AnySubscriber>();
  /** The subscription whose emission is inside an entry now. */
  #entering: AnySubscription | undefined;
  #searchesToSkip = 0;
  #pipeline: AnySubscriber | undefined;

  constructor(consumer: Consumer, listener: PathListener) {
    this.#consumer = consumer;
    this.#listener = listener;
  }

  /** `pipeline` is the subscriber in which the consumer's pipeline ends. */
  attach(pipeline: AnySubscriber): void {
    this.#pipeline ??= pipeline;
  }

  close(): void {
    for (const source of this.#paths.keys()) this.#forget(source);
    this.#pipeline = undefined;
  }

  /** Starts to watch for the end of the way by which a value of `source` has just come. */
  follow(source: Source, subscription?: AnySubscription): void {
    if (this.#pipeline === undefined || this.#paths.has(source)) return;
    if (subscription?.lastSubscriber === this.#pipeline || subscription?.subscriber.closed) return;
    this.#remember(source, { entries: new Set(this.search()), evidence: 'none', subscription });
  }

  /** Watches the subscribers to Subjects that the pipeline has now, and returns them. */
  search(): AnySubscriber[] {
    if (this.#pipeline === undefined) return [];
    // A `mapAsync` upstream is a consumer too, and watches its own part of the pipeline.
    const isAnothers = (subscriber: object): boolean =>
      (consumerAt(subscriber) ?? this.#consumer) !== this.#consumer;
    const { subscribers, visited } = findSubjectSubscribers(this.#pipeline, isAnothers);
    this.#searchesToSkip = visited;
    for (const entry of subscribers) if (!this.#watchedEntries.has(entry)) this.#watchEntry(entry);
    return subscribers;
  }

  /** For a caller that asks at each value. A pipeline has a subscription for each value in a timer. */
  searchNowAndThen(): void {
    if (this.#searchesToSkip-- <= 0) this.search();
  }

  /**
   * Whether the values that `source` emits into the pipeline's Subjects get past the operators
   * after them. Undefined if none was seen to enter.
   */
  passesValuesOf(source: Source): boolean | undefined {
    const path = this.#paths.get(source);
    return path?.evidence === 'emission' ? [...path.entries].some(hasPassedValues) : undefined;
  }

  /** The sources that were seen to emit into the pipeline's Subjects. */
  *sources(): Generator<Source> {
    for (const [source, { evidence }] of this.#paths) if (evidence === 'emission') yield source;
  }

  onUnsubscribed(source: Source, ended: AnySubscription): void {
    const { subscription = ended } = this.#paths.get(source)!;
    if (subscription === ended) this.cut(source, ended);
  }

  /** If the source still feeds the pipeline after all, its next value shows the way again. */
  cut(source: Source, ended?: AnySubscription): void {
    const path = this.#paths.get(source);
    if (path === undefined) return;
    this.#forget(source);
    this.#listener.onCut(source, ended ?? path.subscription);
  }

  #watchEntry(entry: AnySubscriber): void {
    this.#watchedEntries.add(entry);
    watchForValues(entry);
    const [next, complete] = [entry.next.bind(entry), entry.complete.bind(entry)];
    let completed = false;
    entry.next = (value) => this.#enter(entry, value, next);
    entry.complete = () => {
      completed = true;
      complete();
    };
    entry.add(() => {
      for (const [source, path] of this.#paths) {
        const { entries } = path;
        if (!entries.delete(entry)) continue;
        // Windows and groups are Subjects too. They complete, while their source goes on.
        if (!completed) this.cut(source);
        else if (entries.size === 0) this.#paths.set(source, { ...path, evidence: 'none' });
      }
    });
  }

  #enter(entry: AnySubscriber, value: never, next: (value: never) => void): void {
    const emitting = emittingSubscription();
    const outer = this.#entering;
    let entered: Source | undefined;
    if (emitting === undefined) entered = this.#noteBytes(entry, value);
    // Only the first Subject that a value meets in the pipeline is its way in.
    else if (emitting !== outer) entered = this.#noteEmission(entry, emitting);
    this.#entering = emitting;
    try {
      next(value);
    } finally {
      this.#entering = outer;
    }
    if (entered && this.#paths.has(entered)) this.#listener.onEntered(entered);
  }

  /** Returns the source, if this way in is new. */
  #noteEmission(entry: AnySubscriber, emitting: AnySubscription): Source | undefined {
    if (emitting.directConsumer === this.#consumer || this.#pipeline === undefined)
      return undefined;
    if (emitting.subscriber.closed) return undefined;
    const source = emitting.source!;
    const path = this.#paths.get(source);
    if (path?.evidence !== 'emission')
      this.#remember(source, {
        entries: new Set([entry]),
        evidence: 'emission',
        subscription: emitting,
      });
    else if (path.entries.has(entry)) return undefined;
    else path.entries.add(entry);
    return source;
  }

  /** For a timer that lies before the Subject. Returns the source, if this way in is new. */
  #noteBytes(entry: AnySubscriber, value: unknown): Source | undefined {
    const queue = this.#listener.liveQueueOf(value);
    if (queue === undefined || this.#paths.get(queue)?.evidence !== 'none') return undefined;
    this.#paths.set(queue, { entries: new Set([entry]), evidence: 'bytes' });
    return queue;
  }

  #remember(source: Source, path: Path): void {
    this.#paths.set(source, path);
    source.unsubscribeListeners.add(this);
  }

  #forget(source: Source): void {
    source.unsubscribeListeners.delete(this);
    this.#paths.delete(source);
  }
}
