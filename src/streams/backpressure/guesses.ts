// Guesses which sources to hold when the three rules cannot tell, and caps memory if that fails.
//
// A value that arrives after a timer, and has no received bytes in it, cannot be traced. A full
// consumer then treats the subscriptions in its pipeline as suspects, and holds each one that keeps
// emitting. A consumer with the `sources` option never guesses, but the cap still applies.
import { nextEpoch, type Origin } from './origin.js';
import type { SourceTracker } from './source-tracker.js';
import type { Source, SourceGroup } from './source.js';
import {
  emittingSubscription,
  type AnySubscription,
  type SubscriptionWatcher,
} from './subscription.js';

/** The most values that a consumer accepts beyond its `limit`, not counting packets in transit. */
const MAX_BEYOND_LIMIT = 2 ** 17;

/**
 * A subscription behind a Subject is seen only when it delivers a value. Once this many have
 * started, or delivered, while the consumer is full, it assumes that they will never stop coming.
 */
const LOOP_SUBSCRIPTIONS = 256;

export interface GuessOptions {
  readonly tracker: SourceTracker;
  /** How many more values a suspect may emit before it is held. */
  readonly highWater: number;
  /** The NIC that the consumer sends on. It is suspected only if no other source may feed it. */
  readonly sendsOn: SourceGroup | undefined;
  readonly hold: (source: Source) => void;
}

export class Guesses implements SubscriptionWatcher {
  readonly #options: GuessOptions;
  #hasSubscribed = false;
  /** Subscriptions that an operator such as `mergeMap` made after the consumer had subscribed. */
  readonly #innerSubscriptions = new WeakSet<AnySubscription>();
  /** How many of those were made while the consumer was full, and have not ended. */
  #pausedInnerCount = 0;
  #endedWithValuesInTransit = false;

  // The fields below are reset each time that the consumer has room again.
  /** Which subscriptions are suspects: none, those that no NIC feeds, or all. */
  #suspecting: 'none' | 'iterables' | 'all' = 'none';
  readonly #suspects = new Set<AnySubscription>();
  /** Sources that the pipeline left while the consumer was full, to hold if it returns to them. */
  readonly #holdOnReturn = new Set<Source>();
  /** How many times the emitting subscription has changed, which detects a resubscribe loop. */
  #subscriptionsSeen = 0;
  #lastSeen: AnySubscription | undefined;

  constructor(options: GuessOptions) {
    this.#options = options;
  }

  onSubscribed(): void {
    this.#hasSubscribed = true;
  }

  onSubscription(subscription: AnySubscription): void {
    const { from, subscriber } = subscription;
    subscriber.add(() => {
      this.#suspects.delete(subscription);
      this.#endedWithValuesInTransit ||= this.#mayHaveValuesInTransit(subscription);
    });
    if (!this.#hasSubscribed) return;
    this.#innerSubscriptions.add(subscription);
    if (this.#suspecting !== 'all') return;
    // Pause new inner sources at once while full, or each adds one value without bound.
    if (from.nic === undefined) this.#options.hold(from.members[0]!);
    else this.#suspect(subscription);
    if (++this.#pausedInnerCount > LOOP_SUBSCRIPTIONS) this.#holdOuterSources();
    subscriber.add(() => this.#pausedInnerCount--);
  }

  /** Called when a value arrives at a full consumer. `origins` traces the received bytes in it. */
  onPressure(emitting: AnySubscription | undefined, origins: readonly Origin[]): void {
    if (emitting === undefined) return origins.length > 0 ? undefined : this.#suspectAll();
    // `zip` stores one input's values while another emits. An iterable loses nothing by being held.
    if (emitting.from.nic !== undefined) return this.#suspectIterables();
    if (emitting !== this.#lastSeen) this.#subscriptionsSeen++;
    this.#lastSeen = emitting;
    const isLoop = this.#subscriptionsSeen > LOOP_SUBSCRIPTIONS;
    if (!isLoop && !this.#innerSubscriptions.has(emitting)) return this.#suspectIterables();

    // An outer source, which is not the one emitting now, keeps creating inner sources. Hold it.
    const { tracker, hold } = this.#options;
    const queues = origins.flatMap((origin) => (tracker.hasLeft(origin) ? [] : origin.queue!));
    const outerQueues = queues.filter((queue) => isLoop || tracker.isSubscribedTo(queue));
    for (const queue of outerQueues) hold(queue);
    if (outerQueues.length > 0) this.#suspectIterables();
    else this.#suspectAll();
  }

  onAllowanceSpent(subscription: AnySubscription): void {
    const { tracker, hold } = this.#options;
    const source = subscription.source!;
    if (tracker.mayFeed(subscription)) hold(source);
    else if (this.#holdOnReturn.has(source)) tracker.subjects.searchThrottled();
  }

  onLeft(source: Source, subscription: AnySubscription | undefined, isHeld: boolean): void {
    // A suspect that `repeat` often resubscribes to would never use up its allowance of values.
    const wasSuspect = this.#suspecting === 'all' && subscription?.source === source;
    if (isHeld || (wasSuspect && this.#options.tracker.mayHaveFed(subscription)))
      this.holdOnReturn(source);
  }

  holdOnReturn(source: Source): void {
    if (source.nic === undefined) return;
    this.#holdOnReturn.add(source);
    // Keep watching, since `concatMap` may hide a return to the Subject by buffering every value.
    const feeder = this.#options.tracker.subjectFeederOf(source);
    if (feeder) this.#suspect(feeder);
  }

  onReturned(source: Source): void {
    if (this.#holdOnReturn.delete(source)) this.#options.hold(source);
  }

  onRelieved(): void {
    this.#suspecting = 'none';
    for (const subscription of this.#suspects) subscription.unwatch(this);
    this.#suspects.clear();
    this.#holdOnReturn.clear();
    this.#subscriptionsSeen = 0;
    this.#lastSeen = undefined;
  }

  /** Whether values from some subscription may still be waiting in a timer or a promise. */
  hasValuesInTransit(): boolean {
    if (this.#endedWithValuesInTransit) return true;
    for (const each of this.#options.tracker.subscriptions)
      if (this.#mayHaveValuesInTransit(each)) return true;
    return false;
  }

  #mayHaveValuesInTransit(subscription: AnySubscription): boolean {
    const { tracker } = this.#options;
    return !tracker.isSynchronous(subscription) && tracker.mayHaveFed(subscription);
  }

  /** Paused inner sources deliver nothing, so only their number shows that something keeps making them. */
  #holdOuterSources(): void {
    const { tracker, hold } = this.#options;
    const emitting = emittingSubscription()?.source;
    if (emitting) hold(emitting);
    if (emitting?.isFedBy()) return;
    // A relay that carries a queue's packets is a suspect itself, and then holds that queue.
    for (const queue of tracker.feedingQueues())
      if (!tracker.delayedRelays().some((relay) => relay.carries(queue))) hold(queue);
  }

  #suspectIterables(): void {
    if (this.#suspecting !== 'none') return;
    this.#suspecting = 'iterables';
    for (const each of this.#options.tracker.subscriptions)
      if (!each.from.isFedBy()) this.#suspect(each);
  }

  #suspectAll(): void {
    if (this.#suspecting === 'all') return;
    this.#suspecting = 'all';
    const { tracker, sendsOn } = this.#options;
    const all = [...tracker.subscriptions];
    const others = all.filter(({ from }) => sendsOn === undefined || from.nic !== sendsOn);
    for (const each of others.some((other) => tracker.mayFeed(other)) ? others : all)
      this.#suspect(each);
  }

  #suspect(subscription: AnySubscription): void {
    this.#suspects.add(subscription);
    subscription.watch(this, this.#options.highWater);
  }
}

/**
 * Decides which values a full consumer accepts beyond its `limit`. Refusing values that a held
 * source has already emitted frees no memory, but a source that cannot pause must be refused.
 */
export class BeyondLimitBudget {
  readonly #tracker: SourceTracker;
  readonly #hasValuesInTransit: () => boolean;
  /** The total weight that has been counted against `MAX_BEYOND_LIMIT`. */
  #used = 0;
  /** The id of the last emission from which a value was accepted. */
  #emission = '';
  /** The offsets of accepted packets, by buffer. Only a repeated packet counts against the cap. */
  readonly #packets = new Map<ArrayBufferLike, Set<number>>();
  /** Packets from this epoch on arrived after a source was released, so count against the cap. */
  #firstReleaseEpoch = Infinity;
  #possibleReturns = 0;

  constructor(tracker: SourceTracker, hasValuesInTransit: () => boolean) {
    this.#tracker = tracker;
    this.#hasValuesInTransit = hasValuesInTransit;
  }

  accepts(value: unknown, weight: number): boolean {
    const emitting = emittingSubscription();
    if (emitting) {
      // One emission counts once: an operator may expand it into many values, and cannot pause.
      const { emission } = emitting;
      if (emission === this.#emission) return true;
      if (!this.#charge(weight)) return false;
      this.#emission = emission;
      return true;
    }
    const newest = this.#tracker.originsOf(value).at(-1);
    if (newest && this.#isNewPacket(newest)) return true;
    return (newest !== undefined || this.#hasValuesInTransit()) && this.#charge(weight);
  }

  /**
   * Whether it is safe to release a source behind a Subject. Each return to that source lets in
   * more values before it is held again, so a pipeline that keeps returning would overflow.
   */
  hasRoomForReturn(): boolean {
    return ++this.#possibleReturns <= LOOP_SUBSCRIPTIONS && this.#used < MAX_BEYOND_LIMIT / 2;
  }

  onSourceReleased(): void {
    if (this.#firstReleaseEpoch === Infinity) this.#firstReleaseEpoch = nextEpoch();
  }

  reset(): void {
    this.#used = this.#possibleReturns = 0;
    this.#packets.clear();
    this.#firstReleaseEpoch = Infinity;
  }

  #charge(weight: number): boolean {
    if (this.#used >= MAX_BEYOND_LIMIT) return false;
    this.#used += weight;
    return true;
  }

  #isNewPacket({ bytes: { buffer, byteOffset }, epoch }: Origin): boolean {
    const offsets = this.#packets.get(buffer) ?? new Set();
    if (epoch >= this.#firstReleaseEpoch || offsets.has(byteOffset)) return false;
    this.#packets.set(buffer, offsets.add(byteOffset));
    return true;
  }
}
