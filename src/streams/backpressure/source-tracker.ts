// What one consumer knows about the sources in its pipeline: which are subscribed to, which get
// values through, and which the pipeline has switched away from.
import type { AnySubscriber } from '../../util/rxjs-internals.js';
import { hasPassedValues, watchForValues } from './dead-ends.js';
import { currentEpoch, nextEpoch, originsOf, type Origin } from './origin.js';
import type { Pausable, Source, SourceGroup } from './source.js';
import { SubjectPaths } from './subject-paths.js';
import { emittingSubscription, type AnySubscription, type Consumer } from './subscription.js';

export interface TrackerListener {
  /** The pipeline has left `source`. `subscription` is absent if a Subject lay between them. */
  onLeft(source: Source, subscription?: AnySubscription): void;
  /** A value of `source` has come through a Subject, beyond which the pipeline may leave it. */
  onFollowed(source: Source, subscription?: AnySubscription): void;
  /** The pipeline has come back to a source that it had left. */
  onReturned(source: Source): void;
}

/** How the pipeline left a source. */
interface Departure {
  /** The first epoch after it left. */
  readonly epoch: number;
  /** The emission during which it left, if it did so during one. */
  readonly emission: string | undefined;
  /** The subscription that ended, if the pipeline had made it. */
  readonly ended?: AnySubscription | undefined;
  /** Or else the subscription behind the Subject that the pipeline left, which may go on emitting. */
  readonly behind?: AnySubscription | undefined;
}

export class SourceTracker {
  /** The subscriptions that the pipeline is known to have made. Some may be mere notifiers. */
  readonly subscriptions = new Set<AnySubscription>();
  readonly #bySource = new Map<Pausable, Set<AnySubscription>>();
  /** How many of the subscriptions reach the consumer only through a Subject or a callback. */
  #indirectCount = 0;
  readonly #subjects: SubjectPaths;
  /** The subscriptions and sources whose values have arrived during their emission. */
  readonly #synchronous = new WeakSet<AnySubscription | Source>();
  /** The RX queues whose packets have come here. */
  readonly #queues = new Set<Source>();
  #lastEmitting: AnySubscription | undefined;
  /** The source of the last value. Values come in runs from one, and only a run's first is looked into. */
  #lastSource: Source | undefined;

  /** A group's consumer is made during an emission, whose packet is already its own traffic. */
  readonly #firstEpoch = emittingSubscription() ? currentEpoch() : nextEpoch();
  /** The subscriptions that took the place of one that had ended. */
  readonly #renewed = new WeakSet<AnySubscription>();
  readonly #left = new WeakMap<Source, Departure>();

  readonly #consumer: Consumer;
  readonly #listener: TrackerListener;
  #closed = false;

  constructor(consumer: Consumer, listener: TrackerListener) {
    this.#consumer = consumer;
    this.#listener = listener;
    this.#subjects = new SubjectPaths(consumer, {
      liveQueueOf: (value) => this.originsOf(value).find((each) => !this.hasLeft(each))?.queue,
      onEntered: (source) => {
        if (this.#subjects.passesValuesOf(source) !== false) this.#returnTo(source);
      },
      onCut: (source, behind) => {
        const wasOurs = behind?.consumer === consumer && behind.subscriber.closed;
        this.#leave(source, wasOurs ? { ended: behind } : { behind });
      },
    });
  }

  attach(pipeline: AnySubscriber): void {
    this.#subjects.attach(pipeline);
  }

  add(subscription: AnySubscription): void {
    const { from, subscriber, depth } = subscription;
    const siblings = this.#bySource.get(from) ?? new Set();
    const indirect = subscription.directConsumer ? 0 : 1;
    this.#bySource.set(from, siblings.add(subscription));
    this.subscriptions.add(subscription);
    this.#indirectCount += indirect;
    watchForValues(subscriber);
    // `repeat` and `switchMap` subscribe again in the same place. A notifier is in another place.
    for (const source of from.members) {
      if (this.#left.get(source)?.ended?.depth !== depth) continue;
      this.#renewed.add(subscription);
      this.#returnTo(source);
    }
    subscriber.add(() => {
      this.subscriptions.delete(subscription);
      this.#indirectCount -= indirect;
      if (siblings.delete(subscription) && siblings.size === 0) this.#bySource.delete(from);
      for (const source of from.members) this.#leave(source, { ended: subscription });
    });
  }

  close(): void {
    this.#closed = true;
    this.#subjects.close();
    for (const queue of this.#queues) queue.consumers.delete(this.#consumer);
    this.#queues.clear();
    this.#lastEmitting = this.#lastSource = undefined;
  }

  /** Call once for each value that arrives, before anything else. */
  noteArrival(value: unknown): void {
    if (this.#closed) return;
    const emitting = emittingSubscription();
    const source = emitting?.source;
    if (!source?.isQueue || Array.isArray(value))
      this.#noteOrigins(this.originsOf(value), emitting === undefined);
    if (source === undefined || (emitting === this.#lastEmitting && source === this.#lastSource))
      return;
    if (this.hasJustLeft(emitting!)) return;
    [this.#lastEmitting, this.#lastSource] = [emitting, source];
    this.#synchronous.add(emitting!).add(source);
    if (source.isQueue) this.#noteQueue(source);
    this.follow(source, emitting);
  }

  /** Makes sure that the listener hears when the pipeline leaves a source whose value has arrived. */
  follow(source: Source, subscription?: AnySubscription): void {
    const isDirect = subscription
      ? subscription.directConsumer === this.#consumer
      : this.#isFedDirectlyBy(source);
    if (isDirect) return;
    this.#subjects.follow(source, subscription);
    this.#listener.onFollowed(source, subscription);
  }

  /** For a source that reaches this consumer through a Subject, and that was left beyond it. */
  cut(source: Source): void {
    this.#subjects.cut(source);
  }

  /** Looks for subscriptions to Subjects that the pipeline has made since the last look. */
  refresh(): void {
    this.#subjects.search();
  }

  /** The subscription that goes on feeding a Subject which the pipeline has left. */
  subscriptionBehind(source: Source): AnySubscription | undefined {
    return this.#left.get(source)?.behind;
  }

  /** Like `refresh`, for a caller that asks at each value. */
  refreshNowAndThen(): void {
    this.#subjects.searchNowAndThen();
  }

  /** False for a subscription whose values are known never to have reached the consumer. */
  mayHaveFed({ source, subscriber, directConsumer }: AnySubscription): boolean {
    if (source === undefined || !hasPassedValues(subscriber)) return false;
    return directConsumer === this.#consumer || this.#subjects.passesValuesOf(source) !== false;
  }

  /** The same for the values that it emits from now on. */
  mayFeed(subscription: AnySubscription): boolean {
    const { source, directConsumer } = subscription;
    if (!this.mayHaveFed(subscription)) return false;
    if (directConsumer === this.#consumer) return true;
    return this.#subjects.passesValuesOf(source!) ?? !this.#left.has(source!);
  }

  /** Whether a subscription's values arrive during their emission, so that none is on its way. */
  isSynchronous(subscription: AnySubscription): boolean {
    return this.#synchronous.has(subscription);
  }

  /** Whether the pipeline takes values from `source` itself, with no relay between them. */
  isSubscribedTo(source: Source): boolean {
    const passes = this.#subjects.passesValuesOf(source);
    return passes || this.#subscriptionsTo(source).some((each) => this.mayFeed(each));
  }

  isFedBy(nic?: SourceGroup): boolean {
    const subscribed = [this.#lastEmitting, ...this.subscriptions].flatMap(
      (each) => each?.from ?? [],
    );
    return [...subscribed, ...this.#queues].some((each) => each.isFedBy(nic));
  }

  /** The sockets, `mapAsync`s and iterables whose values come here after a timer or a promise. */
  delayedRelays(): Source[] {
    const subscribed = [...this.subscriptions].flatMap(({ source }) => source ?? []);
    return [...subscribed, ...this.#subjects.sources()].filter(
      (source) => !source.isQueue && !this.#synchronous.has(source) && this.isSubscribedTo(source),
    );
  }

  /** The origins of the packets in a value, but for packets that the application had stored before. */
  originsOf(value: unknown): Origin[] {
    return originsOf(value).filter(({ epoch }) => epoch >= this.#firstEpoch);
  }

  /** Whether the value that is being emitted has made the pipeline leave its source, as `take` does. */
  hasJustLeft(emitting: AnySubscription): boolean {
    const departure = this.#left.get(emitting.source!);
    if (departure && departure.emission === emitting.emission) return true;
    return emitting.subscriber.closed && !this.#isFedDirectlyBy(emitting.source!);
  }

  /** Whether the pipeline has left a packet's queue since the packet was received. */
  hasLeft({ queue, epoch }: Origin): boolean {
    return queue === undefined || epoch < (this.#left.get(queue)?.epoch ?? 0);
  }

  #noteOrigins(origins: readonly Origin[], isLate: boolean): void {
    if (isLate && origins.length === 0 && this.#indirectCount > 0)
      this.#subjects.searchNowAndThen();
    for (const origin of origins) {
      if (this.hasLeft(origin) || origin.queue === this.#lastSource) continue;
      this.#noteQueue(origin.queue!);
      if (isLate) this.follow((this.#lastSource = origin.queue!));
    }
  }

  #noteQueue(queue: Source): void {
    this.#queues.add(queue);
    queue.consumers.add(this.#consumer);
  }

  #subscriptionsTo(source: Source): AnySubscription[] {
    const ofGroup = source.isQueue ? this.#bySource.get(source.nic!) : undefined;
    return [...(this.#bySource.get(source) ?? []), ...(ofGroup ?? [])];
  }

  #isFedDirectlyBy(source: Source): boolean {
    return this.#subscriptionsTo(source).some(
      (each) =>
        each.directConsumer === this.#consumer && (this.#renewed.has(each) || this.mayFeed(each)),
    );
  }

  #leave(source: Source, { ended, behind }: Pick<Departure, 'ended' | 'behind'>): void {
    if (source === this.#lastSource) this.#lastSource = undefined;
    if (this.#closed || this.#isFedDirectlyBy(source)) return;
    // If this was the subscription behind a Subject, its path is cut next.
    if (ended && this.#subjects.passesValuesOf(source)) return;
    // One departure can be reported twice: by the subscription, and by a path that was followed.
    if (ended && ended === this.#left.get(source)?.ended) return;
    const epoch = source.isQueue ? nextEpoch() : currentEpoch();
    this.#left.set(source, { epoch, emission: emittingSubscription()?.emission, ended, behind });
    this.#listener.onLeft(source, ended);
  }

  #returnTo(source: Source): void {
    if (this.#left.delete(source)) this.#listener.onReturned(source);
  }
}
