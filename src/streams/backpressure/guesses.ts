// Every guess that backpressure makes, and the cap that bounds memory when a guess is wrong.
//
// A value that arrives after a timer, and has no received bytes in it, does not say where it came
// from. A full consumer then suspects the subscriptions in its pipeline, and holds each one that goes
// on emitting. A consumer with the `sources` option makes no guess, and only the cap applies to it.
import { nextEpoch, type Origin } from './origin.js';
import type { SourceTracker } from './source-tracker.js';
import type { Source, SourceGroup } from './source.js';
import {
  emittingSubscription,
  type AnySubscription,
  type SubscriptionWatcher,
} from './subscription.js';

/** The cap: the most values that a consumer takes beyond its `limit`, besides packets on their way. */
export const MAX_BEYOND_LIMIT = 2 ** 17;

/**
 * Behind a Subject, a new subscription shows only when it brings a value. After this many have
 * brought one to a full consumer, it takes the pipeline for a loop that makes them without end.
 */
const LOOP_SUBSCRIPTIONS = 256;

export interface GuessOptions {
  readonly tracker: SourceTracker;
  /** How many more values a suspect may emit before it is held. */
  readonly highWater: number;
  /** The NIC that the consumer sends on, which is the last to be suspected. */
  readonly sendsOn: SourceGroup | undefined;
  readonly hold: (source: Source) => void;
}

export class Guesses implements SubscriptionWatcher {
  readonly #options: GuessOptions;
  #hasSubscribed = false;
  /** The subscriptions that an operator such as `mergeMap` made after the consumer had subscribed. */
  readonly #inner = new WeakSet<AnySubscription>();
  #leftValuesInTransit = false;

  // The fields below describe one period of being full.
  /** Which subscriptions are suspects: none, those that no NIC feeds, or all. */
  #suspecting: 'none' | 'iterables' | 'all' = 'none';
  readonly #suspects = new Set<AnySubscription>();
  /** The sources that the pipeline left while it was full. Each is held if the pipeline returns to it. */
  readonly #holdOnReturn = new Set<Source>();
  /** The subscriptions that have brought a value. */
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
      this.#leftValuesInTransit ||= this.#mayHaveValuesInTransit(subscription);
    });
    if (!this.#hasSubscribed) return;
    this.#inner.add(subscription);
    if (this.#suspecting !== 'all') return;
    // Pause a new inner source at once, or each of an endless run of them would add one value.
    if (from.nic === undefined) this.#options.hold(from.members[0]!);
    else this.#suspect(subscription);
  }

  /** A value has arrived at a full consumer. `origins` are those of the received bytes in it. */
  onPressure(emitting: AnySubscription | undefined, origins: readonly Origin[]): void {
    if (emitting === undefined) return origins.length > 0 ? undefined : this.#suspectAll();
    // `zip` stores one input's values while another emits. An iterable loses nothing by being held.
    if (emitting.from.nic !== undefined) return this.#suspectIterables();
    if (emitting !== this.#lastSeen) this.#subscriptionsSeen++;
    this.#lastSeen = emitting;
    const isLoop = this.#subscriptionsSeen > LOOP_SUBSCRIPTIONS;
    if (!isLoop && !this.#inner.has(emitting)) return this.#suspectIterables();

    // Something further upstream keeps making inner sources, and is no part of this emission.
    const { tracker, hold } = this.#options;
    const queues = origins.flatMap((origin) => (tracker.hasLeft(origin) ? [] : origin.queue!));
    const makers = queues.filter((queue) => isLoop || tracker.isSubscribedTo(queue));
    for (const queue of makers) hold(queue);
    if (makers.length > 0) this.#suspectIterables();
    else this.#suspectAll();
  }

  onAllowanceSpent(subscription: AnySubscription): void {
    const { tracker, hold } = this.#options;
    const source = subscription.source!;
    if (tracker.mayFeed(subscription)) hold(source);
    else if (this.#holdOnReturn.has(source)) tracker.refreshNowAndThen();
  }

  /** The pipeline has left a source. */
  onLeft(source: Source, subscription: AnySubscription | undefined, isHeld: boolean): void {
    // A suspect that `repeat` renews often would never spend its allowance.
    const wasSuspect = this.#suspecting === 'all' && subscription?.source === source;
    if (isHeld || (wasSuspect && this.#options.tracker.mayHaveFed(subscription)))
      this.holdOnReturn(source);
  }

  holdOnReturn(source: Source): void {
    if (source.nic === undefined) return;
    this.#holdOnReturn.add(source);
    // A return to a Subject shows only to a search, since `concatMap` may keep every value back.
    const behind = this.#options.tracker.subscriptionBehind(source);
    if (behind) this.#suspect(behind);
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

  /** Whether a value with no known source may have been made from what a subscription emitted. */
  hasValuesInTransit(): boolean {
    if (this.#leftValuesInTransit) return true;
    for (const each of this.#options.tracker.subscriptions)
      if (this.#mayHaveValuesInTransit(each)) return true;
    return false;
  }

  #mayHaveValuesInTransit(subscription: AnySubscription): boolean {
    const { tracker } = this.#options;
    return !tracker.isSynchronous(subscription) && tracker.mayHaveFed(subscription);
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
 * Decides which values a full consumer takes beyond its `limit`. Refusing what a held source has
 * already emitted would free no memory, but a flood from a source that cannot pause must be refused.
 */
export class BeyondLimit {
  readonly #tracker: SourceTracker;
  readonly #hasValuesInTransit: () => boolean;
  /** How much of the cap is used. */
  #used = 0;
  /** The last emission that brought a value. */
  #emission = '';
  /** The offsets of the packets that were taken, by buffer. A packet that comes again uses the cap. */
  readonly #packets = new Map<ArrayBufferLike, Set<number>>();
  /** Packets from this epoch on were received after a source had been let go, and use the cap. */
  #letGoEpoch = Infinity;
  #unseenReturns = 0;

  constructor(tracker: SourceTracker, hasValuesInTransit: () => boolean) {
    this.#tracker = tracker;
    this.#hasValuesInTransit = hasValuesInTransit;
  }

  takes(value: unknown, weight: number): boolean {
    const emitting = emittingSubscription();
    if (emitting) {
      // An operator may make many values of one packet, and nothing can pause it between them.
      const { emission } = emitting;
      if (emission === this.#emission) return true;
      if (!this.#use(weight)) return false;
      this.#emission = emission;
      return true;
    }
    const newest = this.#tracker.originsOf(value).at(-1);
    if (newest && this.#isNewPacket(newest)) return true;
    return (newest !== undefined || this.#hasValuesInTransit()) && this.#use(weight);
  }

  /**
   * Asked before a source behind a Subject is let go. If the pipeline returns to that source, more
   * values arrive before it is held again. A pipeline that keeps returning would overflow.
   */
  hasRoomForReturn(): boolean {
    return ++this.#unseenReturns <= LOOP_SUBSCRIPTIONS && this.#used < MAX_BEYOND_LIMIT / 2;
  }

  onSourceLetGo(): void {
    if (this.#letGoEpoch === Infinity) this.#letGoEpoch = nextEpoch();
  }

  reset(): void {
    this.#used = this.#unseenReturns = 0;
    this.#packets.clear();
    this.#letGoEpoch = Infinity;
  }

  #use(weight: number): boolean {
    if (this.#used >= MAX_BEYOND_LIMIT) return false;
    this.#used += weight;
    return true;
  }

  #isNewPacket({ bytes: { buffer, byteOffset }, epoch }: Origin): boolean {
    const offsets = this.#packets.get(buffer) ?? new Set();
    if (epoch >= this.#letGoEpoch || offsets.has(byteOffset)) return false;
    this.#packets.set(buffer, offsets.add(byteOffset));
    return true;
  }
}
