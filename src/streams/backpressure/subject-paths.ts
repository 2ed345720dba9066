// A source behind `share` or a Subject is not unsubscribed when one pipeline leaves it. To detect
// that, a consumer watches its own subscribers to Subjects, and which sources feed each.
import { findSubjectSubscribers, type AnySubscriber } from '../../util/rxjs-internals.js';
import { hasPassedValues, watchForValues } from './dead-ends.js';
import type { Source, UnsubscribeListener } from './source.js';
import {
  consumerAt,
  emittingSubscription,
  type AnySubscription,
  type Consumer,
} from './subscription.js';

/** The Subjects through which one source's values enter the pipeline. */
interface Path {
  /** The pipeline's subscribers to those Subjects. If `evidence` is `none`, to every Subject. */
  readonly entries: Set<AnySubscriber>;
  /** How a value was matched to the source: during its emission, by its bytes, or not yet. */
  readonly evidence: 'none' | 'bytes' | 'emission';
  /** The subscription that feeds the Subjects. It is undefined if a timer lies between them. */
  readonly subscription?: AnySubscription | undefined;
}

export interface PathListener {
  /** Returns the RX queue that a value's bytes came from, unless the pipeline has since left it. */
  liveQueueOf(value: unknown): Source | undefined;
  /** A value of this source has entered through a Subject not seen to carry it before. */
  onEntered(source: Source): void;
  /** The path from `source` to the pipeline has ended. `feeder` is the path's `subscription`. */
  onCut(source: Source, feeder: AnySubscription | undefined): void;
}

export class SubjectPaths implements UnsubscribeListener {
  readonly #consumer: Consumer;
  readonly #listener: PathListener;
  readonly #paths = new Map<Source, Path>();
  readonly #watchedEntries = new WeakSet<AnySubscriber>();
  /** The subscription whose value is passing through one of the watched subscribers now. */
  #passingEmission: AnySubscription | undefined;
  #searchesToSkip = 0;
  #pipeline: AnySubscriber | undefined;

  constructor(consumer: Consumer, listener: PathListener) {
    this.#consumer = consumer;
    this.#listener = listener;
  }

  /** `pipeline` is the last subscriber of the consumer's pipeline. */
  attach(pipeline: AnySubscriber): void {
    this.#pipeline ??= pipeline;
  }

  close(): void {
    for (const source of this.#paths.keys()) this.#removePath(source);
    this.#pipeline = undefined;
  }

  /** Starts to watch the path that a value of `source` has just taken, to see when it ends. */
  follow(source: Source, subscription?: AnySubscription): void {
    if (this.#pipeline === undefined || this.#paths.has(source)) return;
    if (subscription?.lastSubscriber === this.#pipeline || subscription?.subscriber.closed) return;
    this.#addPath(source, { entries: new Set(this.search()), evidence: 'none', subscription });
  }

  /** Watches the subscribers to Subjects that the pipeline has now, and returns them. */
  search(): AnySubscriber[] {
    if (this.#pipeline === undefined) return [];
    // A `mapAsync` upstream is a consumer too, and watches its own part of the pipeline.
    const isOtherConsumer = (subscriber: object): boolean =>
      (consumerAt(subscriber) ?? this.#consumer) !== this.#consumer;
    const { subscribers, visited } = findSubjectSubscribers(this.#pipeline, isOtherConsumer);
    this.#searchesToSkip = visited;
    for (const entry of subscribers) if (!this.#watchedEntries.has(entry)) this.#watchEntry(entry);
    return subscribers;
  }

  /** Skips as many calls as the last search visited subscriptions, so each call is cheap. */
  searchThrottled(): void {
    if (this.#searchesToSkip-- <= 0) this.search();
  }

  /**
   * Whether the values that `source` emits into the pipeline's Subjects get past the operators
   * after them. Returns undefined if no such value has been seen.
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

  /** Forgets the path from `source`. If that still feeds the pipeline, its next value adds one. */
  cut(source: Source, ended?: AnySubscription): void {
    const path = this.#paths.get(source);
    if (path === undefined) return;
    this.#removePath(source);
    this.#listener.onCut(source, ended ?? path.subscription);
  }

  #watchEntry(entry: AnySubscriber): void {
    this.#watchedEntries.add(entry);
    watchForValues(entry);
    const [next, complete] = [entry.next.bind(entry), entry.complete.bind(entry)];
    let completed = false;
    entry.next = (value) => this.#noteSourceAndForward(entry, value, next);
    entry.complete = () => {
      completed = true;
      complete();
    };
    entry.add(() => {
      for (const [source, path] of this.#paths) {
        const { entries } = path;
        if (!entries.delete(entry)) continue;
        // Windows and groups are Subjects too, but their completion does not mean a switch.
        if (!completed) this.cut(source);
        else if (entries.size === 0) this.#paths.set(source, { ...path, evidence: 'none' });
      }
    });
  }

  #noteSourceAndForward(entry: AnySubscriber, value: never, next: (value: never) => void): void {
    const emitting = emittingSubscription();
    const outer = this.#passingEmission;
    let entered: Source | undefined;
    if (emitting === undefined) entered = this.#noteBytes(entry, value);
    // Record only the first Subject that a value passes through in this pipeline.
    else if (emitting !== outer) entered = this.#noteEmission(entry, emitting);
    this.#passingEmission = emitting;
    try {
      next(value);
    } finally {
      this.#passingEmission = outer;
    }
    if (entered && this.#paths.has(entered)) this.#listener.onEntered(entered);
  }

  /** Records that an emission came through `entry`. Returns its source, if that is new. */
  #noteEmission(entry: AnySubscriber, emitting: AnySubscription): Source | undefined {
    if (emitting.directConsumer === this.#consumer || this.#pipeline === undefined)
      return undefined;
    if (emitting.subscriber.closed) return undefined;
    const source = emitting.source!;
    const path = this.#paths.get(source);
    if (path?.evidence !== 'emission')
      this.#addPath(source, {
        entries: new Set([entry]),
        evidence: 'emission',
        subscription: emitting,
      });
    else if (path.entries.has(entry)) return undefined;
    else path.entries.add(entry);
    return source;
  }

  /** Like `#noteEmission`, but traces the value's bytes, since a timer precedes the Subject. */
  #noteBytes(entry: AnySubscriber, value: unknown): Source | undefined {
    const queue = this.#listener.liveQueueOf(value);
    if (queue === undefined || this.#paths.get(queue)?.evidence !== 'none') return undefined;
    this.#paths.set(queue, { entries: new Set([entry]), evidence: 'bytes' });
    return queue;
  }

  #addPath(source: Source, path: Path): void {
    this.#paths.set(source, path);
    source.unsubscribeListeners.add(this);
  }

  #removePath(source: Source): void {
    source.unsubscribeListeners.delete(this);
    this.#paths.delete(source);
  }
}
