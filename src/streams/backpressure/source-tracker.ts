// Tracks the sources in one consumer's pipeline: which are subscribed to, which get values through
// to the consumer, and which the pipeline has left (unsubscribed or switched away from).
import { hasPassedValues, watchForValues } from './dead-ends.js';
import { currentEpoch, nextEpoch, originsOf, type Origin } from './origin.js';
import type { Pausable, Source, SourceGroup } from './source.js';
import { SubjectPaths } from './subject-paths.js';
import { emittingSubscription, type AnySubscription, type Consumer } from './subscription.js';

export interface TrackerListener {
  /** The pipeline has left `source`. `subscription` is absent if a Subject lay between them. */
  onLeft(source: Source, subscription?: AnySubscription): void;
  /** A value of `source` has come through a Subject, so a later switch away must be watched for. */
  onFollowed(source: Source, subscription?: AnySubscription): void;
  /** The pipeline has come back to a source that it had left. */
  onReturned(source: Source): void;
}

/** Records when and how the pipeline left a source. */
interface Departure {
  /** Packets with a lower epoch than this were received before the pipeline left. */
  readonly epoch: number;
  /** The id of the emission during which the pipeline left, if there was one. */
  readonly emission: string | undefined;
  /** The pipeline's own subscription to the source, if that is what ended. */
  readonly ended?: AnySubscription | undefined;
  /** If the pipeline left a Subject: the subscription that feeds it, and may still be emitting. */
  readonly feeder?: AnySubscription | undefined;
}

export class SourceTracker {
  /** The pipeline's known subscriptions to sources. Some only signal, as in `takeUntil`. */
  readonly subscriptions = new Set<AnySubscription>();
  readonly subjects: SubjectPaths;
  readonly #bySource = new Map<Pausable, Set<AnySubscription>>();
  /** How many of the subscriptions reach the consumer only through a Subject or a callback. */
  #indirectCount = 0;
  /** The subscriptions and sources whose values have arrived during their emission. */
  readonly #seenSynchronous = new WeakSet<AnySubscription | Source>();
  /** The RX queues whose packets have reached the consumer. */
  readonly #queues = new Set<Source>();
  #lastEmitting: AnySubscription | undefined;
  /** The source of the last value. Only the first value of a run from one source is examined. */
  #lastSource: Source | undefined;

  /** Packets before this epoch are not traced. A `groupBy` consumer includes the current packet. */
  readonly #firstEpoch = emittingSubscription() ? currentEpoch() : nextEpoch();
  /** The subscriptions that replaced one that had ended, as `repeat` makes. */
  readonly #resubscriptions = new WeakSet<AnySubscription>();
  readonly #departures = new WeakMap<Source, Departure>();

  readonly #consumer: Consumer;
  readonly #listener: TrackerListener;
  #closed = false;

  constructor(consumer: Consumer, listener: TrackerListener) {
    this.#consumer = consumer;
    this.#listener = listener;
    this.subjects = new SubjectPaths(consumer, {
      liveQueueOf: (value) => this.originsOf(value).find((each) => !this.hasLeft(each))?.queue,
      onEntered: (source) => {
        if (this.subjects.passesValuesOf(source) !== false) this.#returnTo(source);
      },
      onCut: (source, feeder) => {
        const wasOurs = feeder?.consumer === consumer && feeder.subscriber.closed;
        this.#recordDeparture(source, wasOurs ? { ended: feeder } : { feeder });
      },
    });
  }

  add(subscription: AnySubscription): void {
    const { from, subscriber, depth } = subscription;
    const siblings = this.#bySource.get(from) ?? new Set();
    const indirect = subscription.directConsumer ? 0 : 1;
    this.#bySource.set(from, siblings.add(subscription));
    this.subscriptions.add(subscription);
    this.#indirectCount += indirect;
    watchForValues(subscriber);
    // `repeat` and `switchMap` resubscribe at the same depth in the chain. A notifier does not.
    for (const source of from.members) {
      if (this.#departures.get(source)?.ended?.depth !== depth) continue;
      this.#resubscriptions.add(subscription);
      this.#returnTo(source);
    }
    subscriber.add(() => {
      this.subscriptions.delete(subscription);
      this.#indirectCount -= indirect;
      if (siblings.delete(subscription) && siblings.size === 0) this.#bySource.delete(from);
      for (const source of from.members) this.#recordDeparture(source, { ended: subscription });
    });
  }

  close(): void {
    this.#closed = true;
    this.subjects.close();
    for (const queue of this.#queues) queue.consumers.delete(this.#consumer);
    this.#queues.clear();
    this.#lastEmitting = this.#lastSource = undefined;
  }

  /** Records where a value came from. Call it for each value, before the value is queued. */
  noteArrival(value: unknown): void {
    if (this.#closed) return;
    const emitting = emittingSubscription();
    const source = emitting?.source;
    if (!source?.isQueue || Array.isArray(value))
      this.#trackOriginQueues(this.originsOf(value), emitting === undefined);
    if (source === undefined || (emitting === this.#lastEmitting && source === this.#lastSource))
      return;
    if (this.hasJustLeft(emitting!)) return;
    [this.#lastEmitting, this.#lastSource] = [emitting, source];
    this.#seenSynchronous.add(emitting!).add(source);
    if (source.isQueue) this.#noteQueue(source);
    this.follow(source, emitting);
  }

  /** Ensures that `onLeft` is called when the pipeline leaves `source`, even behind a Subject. */
  follow(source: Source, subscription?: AnySubscription): void {
    const isDirect = subscription
      ? subscription.directConsumer === this.#consumer
      : this.#isFedDirectlyBy(source);
    if (isDirect) return;
    this.subjects.follow(source, subscription);
    this.#listener.onFollowed(source, subscription);
  }

  /** Returns the subscription to `source` that still feeds a Subject that the pipeline has left. */
  subjectFeederOf(source: Source): AnySubscription | undefined {
    return this.#departures.get(source)?.feeder;
  }

  /** Returns false if the subscription's values are known never to have reached the consumer. */
  mayHaveFed({ source, subscriber, directConsumer }: AnySubscription): boolean {
    if (source === undefined || !hasPassedValues(subscriber)) return false;
    return directConsumer === this.#consumer || this.subjects.passesValuesOf(source) !== false;
  }

  /** Like `mayHaveFed`, but for the values that the subscription emits from now on. */
  mayFeed(subscription: AnySubscription): boolean {
    const { source, directConsumer } = subscription;
    if (!this.mayHaveFed(subscription)) return false;
    if (directConsumer === this.#consumer) return true;
    return this.subjects.passesValuesOf(source!) ?? !this.#departures.has(source!);
  }

  /** Whether a subscription's values arrive during their emission, so that none is in transit. */
  isSynchronous(subscription: AnySubscription): boolean {
    return this.#seenSynchronous.has(subscription);
  }

  /** Whether the pipeline takes values from `source` itself, with no relay between them. */
  isSubscribedTo(source: Source): boolean {
    const passes = this.subjects.passesValuesOf(source);
    return passes || this.#subscriptionsTo(source).some((each) => this.mayFeed(each));
  }

  isFedBy(nic?: SourceGroup): boolean {
    const subscribed = [this.#lastEmitting, ...this.subscriptions].flatMap(
      (each) => each?.from ?? [],
    );
    return [...subscribed, ...this.#queues].some((each) => each.isFedBy(nic));
  }

  /** Returns the sockets, `mapAsync`s and iterables whose values arrive asynchronously. */
  delayedRelays(): Source[] {
    const subscribed = [...this.subscriptions].flatMap(({ source }) => source ?? []);
    return [...subscribed, ...this.subjects.sources()].filter(
      (source) =>
        !source.isQueue && !this.#seenSynchronous.has(source) && this.isSubscribedTo(source),
    );
  }

  /** Returns the RX queues whose packets have reached the consumer, unless the pipeline has left them. */
  feedingQueues(): Source[] {
    return [...this.#queues].filter((queue) => !this.#departures.has(queue));
  }

  /** Traces the packets in a value, except those received before this consumer was created. */
  originsOf(value: unknown): Origin[] {
    return originsOf(value).filter(({ epoch }) => epoch >= this.#firstEpoch);
  }

  /** Whether the current value has made the pipeline leave its source, as `take` does. */
  hasJustLeft(emitting: AnySubscription): boolean {
    const departure = this.#departures.get(emitting.source!);
    if (departure && departure.emission === emitting.emission) return true;
    return emitting.subscriber.closed && !this.#isFedDirectlyBy(emitting.source!);
  }

  /** Whether the pipeline has left a packet's queue since the packet was received. */
  hasLeft({ queue, epoch }: Origin): boolean {
    return queue === undefined || epoch < (this.#departures.get(queue)?.epoch ?? 0);
  }

  #trackOriginQueues(origins: readonly Origin[], isDelayed: boolean): void {
    if (isDelayed && origins.length === 0 && this.#indirectCount > 0)
      this.subjects.searchThrottled();
    for (const origin of origins) {
      if (this.hasLeft(origin) || origin.queue === this.#lastSource) continue;
      this.#noteQueue(origin.queue!);
      if (isDelayed) this.follow((this.#lastSource = origin.queue!));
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
        each.directConsumer === this.#consumer &&
        (this.#resubscriptions.has(each) || this.mayFeed(each)),
    );
  }

  #recordDeparture(source: Source, { ended, feeder }: Pick<Departure, 'ended' | 'feeder'>): void {
    if (source === this.#lastSource) this.#lastSource = undefined;
    if (this.#closed || this.#isFedDirectlyBy(source)) return;
    // If the ended subscription fed a Subject, `onCut` reports the departure next.
    if (ended && this.subjects.passesValuesOf(source)) return;
    // Both the subscription's teardown and `onCut` can report the same departure.
    if (ended && ended === this.#departures.get(source)?.ended) return;
    const epoch = source.isQueue ? nextEpoch() : currentEpoch();
    const emission = emittingSubscription()?.emission;
    this.#departures.set(source, { epoch, emission, ended, feeder });
    this.#listener.onLeft(source, ended);
  }

  #returnTo(source: Source): void {
    if (this.#departures.delete(source)) this.#listener.onReturned(source);
  }
}
