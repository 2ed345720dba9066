// A consumer's side of backpressure: it works out who is feeding it, and holds them while it is full.
import type { Observable, Observer, Subscription } from 'rxjs';
import { systemClock, type Clock } from '../../util/clock.js';
import { Claim, type Hold, type Holder, type Source } from './source.js';
import {
  apart,
  emittingFeed,
  subscribeAs,
  type Consumer,
  type Feed,
  type FeedWatcher,
} from './feed.js';
import { currentEpoch, nextEpoch, originOf, originsOf, type Origin } from './origin.js';

export interface IntakeOptions {
  readonly name: string;
  /** False for a consumer that never holds its sources. */
  readonly holds: boolean;
  /** How many more values a source that may not be feeding it can emit before it is held. */
  readonly allowance: number;
  /** A number that changes when the consumer gets work done. */
  readonly progress: () => number;
  readonly clock?: Clock | undefined;
  /** The NIC that it sends on, as its `packets$`. Holding that one's RX can stop its TX too. */
  readonly sendsOn?: object | undefined;
  /** For a relay: the consumer that it feeds, and the source that this consumer can hold. */
  readonly downstream?: Consumer | undefined;
  readonly output?: Source | undefined;
}

/** Why a consumer wants no more. It lets go when none is left. */
export type Pressure = 'full' | 'blocked';

/** Short-lived feeds that may each get a value in, before whatever keeps making them is held. */
const MAX_LAPSES = 64;
/**
 * How many values may go beyond the limit on a guess. One packet can become many on its way here,
 * but they might also be a flood from a source that cannot pause.
 */
const MAX_DOUBTFUL = 2 ** 17;

type AnyFeed = Feed<never>;

let intakesMade = 0;
/** Packets that were counted as lost by their origin. A pipeline can bring one twice. */
const lost = new WeakSet<Uint8Array>();

export class Intake implements Consumer, Holder, FeedWatcher {
  readonly clock: Clock;
  readonly #id = intakesMade++;
  readonly #options: IntakeOptions;
  readonly #pressures = new Set<Pressure>();
  readonly #held = new Map<Source, AnyFeed | undefined>();
  readonly #watched = new Set<AnyFeed>();
  /** Held until their subscription ended, and held again if another is made. */
  readonly #lapsed = new Set<Source>();
  #lapses = 0;
  #doubtful = 0;
  #suspecting = false;
  #closed = false;
  #visiting = false;

  /** The subscriptions that are known to lead here. Some may be mere notifiers, as of `takeUntil`. */
  readonly #links = new Set<AnyFeed>();
  readonly #upstream = new Set<Consumer>();
  readonly #unlinkDownstream: (() => void) | undefined;
  /** For each link, open or not: whether it was made after the consumer had subscribed. */
  readonly #late = new WeakMap<AnyFeed, boolean>();
  /** Feeds whose values arrive during their emission, so that none is on its way. */
  readonly #direct = new WeakSet<AnyFeed>();
  #subscribed = false;
  #lastFeed: AnyFeed | undefined;
  /** What links that have since closed emitted, less the values that came outside any emission. */
  #balance = 0;
  #hadValuesInTransit = false;
  /** Inside an emission, as for a group, the packet at hand is already this consumer's traffic. */
  readonly #epoch = emittingFeed() ? currentEpoch() : nextEpoch();
  /** For each NIC that it was unsubscribed from, the first epoch after that. */
  readonly #leftAt = new WeakMap<object, number>();
  #lastPacket: Uint8Array | undefined;
  /** The queues whose packets have come here. */
  readonly #queues = new Set<Source>();

  constructor(options: IntakeOptions) {
    this.#options = options;
    this.clock = options.clock ?? options.downstream?.clock ?? systemClock;
    this.#unlinkDownstream = options.downstream?.linkUpstream(this);
  }

  /** The intake closes with the subscription: a source that is done with need not wait. */
  subscribe<T>(source: Observable<T>, observer: Partial<Observer<T>>): Subscription {
    const subscription = subscribeAs(this, source, observer);
    this.#subscribed = true;
    subscription.add(() => this.close());
    return subscription;
  }

  close(): void {
    this.#closed = true;
    this.#unlinkDownstream?.();
    for (const queue of this.#queues) queue.consumers--;
    this.#queues.clear();
    this.#letGo();
  }

  /** Call once for each value that arrives, before anything else. */
  noteArrival(value: unknown): void {
    const feed = emittingFeed();
    if (feed === undefined) this.#balance--;
    else if (feed !== this.#lastFeed) this.#direct.add((this.#lastFeed = feed));
    const queue = feed?.nic
      ? feed.source
      : originOf(Array.isArray(value) ? value[0] : value)?.source;
    if (queue === undefined || this.#queues.has(queue)) return;
    this.#queues.add(queue);
    queue.consumers++;
  }

  /** Whether a value was taken from a source that will pause, so that refusing it frees nothing. */
  comesFromPausable(value: unknown): boolean {
    if (!this.#options.holds) return false;
    if (emittingFeed()) return true;
    const origin = originsOf(value).findLast(({ epoch }) => epoch >= this.#epoch);
    if (origin && origin.bytes !== this.#lastPacket) {
      this.#lastPacket = origin.bytes;
      return true;
    }
    let inTransit = 0;
    for (const feed of this.#links) if (!this.#direct.has(feed)) inTransit += feed.emitted;
    if (inTransit + this.#balance >= 0) return true;
    const possible = origin !== undefined || inTransit > 0 || this.#hadValuesInTransit;
    return possible && this.#doubtful++ < MAX_DOUBTFUL;
  }

  /** Holds whoever fed `value`, which has just arrived. */
  press(pressure: Pressure, value: unknown): void {
    if (this.#closed || !this.#options.holds) return;
    this.#pressures.add(pressure);
    const feed = emittingFeed();
    if (feed === undefined) {
      if (!this.#holdOrigins(value)) this.#suspectLinks();
      return;
    }
    this.#hold(feed.source!, feed);
    // Something further up keeps making such subscriptions, and is not in this emission. Beyond a
    // `share` they are not linked, and show only by their number.
    const many = this.#held.size + this.#lapses > MAX_LAPSES;
    const spawned = !feed.nic && (many || this.#late.get(feed) === true);
    // And `buffer` and `sample` pass on one NIC's packets during the emission of another.
    if (spawned || feed.nic) this.#holdOrigins(value);
    if (spawned) return this.#suspectLinks();
    // `zip` and `buffer` store up one source's values, and pass them on when another emits.
    for (const link of this.#links) {
      const keepsUp = link.emitted >= feed.emitted && link.nic !== this.#options.sendsOn;
      if (link !== feed && (keepsUp || !link.nic)) this.#watch(link, this.#options.allowance);
    }
  }

  relieve(pressure: Pressure): void {
    if (this.#pressures.delete(pressure) && this.#pressures.size === 0) this.#letGo();
  }

  /** For a value that has to wait. Absent if nobody would count its loss. */
  claim(value: unknown): Claim | undefined {
    const feed = emittingFeed();
    const packets = feed && !(feed.nic && Array.isArray(value)) ? [] : this.#solePackets(value);
    if (packets.length === 0) return feed?.source!.claim()?.keep(feed);
    return new Claim((reason) => {
      for (const { source, bytes } of packets) {
        const others = source.consumers - (this.#queues.has(source) ? 1 : 0);
        if (others === 0 && !lost.has(bytes)) source.countLoss(reason, bytes.length);
        lost.add(bytes);
      }
    }, 0);
  }

  link(feed: AnyFeed): void {
    if (this.#closed) return;
    this.#links.add(feed);
    feed.subscriber.add(() => {
      this.#links.delete(feed);
      if (!this.#direct.has(feed)) {
        this.#balance += feed.emitted;
        this.#hadValuesInTransit ||= feed.emitted > 0;
      }
      if (feed.nic && !this.#leftAt.has(feed.nic)) this.#leftAt.set(feed.nic, nextEpoch());
    });
    // A subscription that comes and goes, as with `repeat`, has not left.
    if (feed.nic && this.#leftAt.has(feed.nic)) this.#leftAt.set(feed.nic, this.#epoch);
    this.#late.set(feed, this.#subscribed);
    if (!this.#subscribed) return;
    for (const source of this.#lapsed) {
      if (feed.nic && source.isFedBy(feed.nic)) this.#hold(source, feed);
    }
    if (this.#suspecting)
      this.#watch(feed, ++this.#lapses > MAX_LAPSES ? 1 : this.#options.allowance);
    // Or each of an endless run of short sources would get one value in.
    if (this.#pressures.size === 0 || feed.nic) return;
    this.#hold(feed.source!, feed);
    const spawner = emittingFeed();
    if (spawner) this.#watch(spawner, this.#options.allowance);
  }

  linkUpstream(consumer: Consumer): () => void {
    this.#upstream.add(consumer);
    return () => this.#upstream.delete(consumer);
  }

  isFedBy(nic: object): boolean {
    const feeds = [this.#lastFeed, ...this.#links];
    return this.#visit(
      false,
      () =>
        feeds.some((feed) => feed?.nic === nic || feed?.source?.isFedBy(nic)) ||
        [...this.#upstream].some((consumer) => consumer.isFedBy(nic)),
    );
  }

  holds(): Hold[] {
    const { name, progress, output } = this.#options;
    const own = [{ consumer: name, progress: `${this.#id}:${progress()}` }];
    return output?.held ? this.#visit(own, () => output.holds()) : own;
  }

  onAllowanceSpent(feed: AnyFeed): void {
    this.#hold(feed.source!, feed);
  }

  /** A source that was switched away from feeds this consumer no more. */
  onClosed(feed: AnyFeed): void {
    this.#watched.delete(feed);
    for (const [source, through] of this.#held) {
      if (through !== feed) continue;
      // Beyond a `share`, its next subscription would go unseen and let another value in.
      if (++this.#lapses > MAX_LAPSES && !this.#late.has(feed)) continue;
      if (feed.nic) this.#lapsed.add(source);
      this.#held.delete(source);
      apart(() => source.release(this));
    }
  }

  /** A pipeline can feed itself through a Subject, so a walk along it must stop where it began. */
  #visit<T>(onReturn: T, walk: () => T): T {
    if (this.#visiting) return onReturn;
    this.#visiting = true;
    const result = walk();
    this.#visiting = false;
    return result;
  }

  #hold(source: Source, feed: AnyFeed | undefined): void {
    if (feed) this.#watch(feed);
    if (this.#held.has(source)) return;
    this.#held.set(source, feed);
    source.hold(this);
  }

  #watch(feed: AnyFeed, allowance?: number): void {
    this.#watched.add(feed);
    feed.watch(this, allowance);
  }

  /** Returns whether the value's own bytes showed who fed it. */
  #holdOrigins(value: unknown): boolean {
    const origins = this.#liveOrigins(value);
    const queues = new Map(origins.map(({ source, nic }) => [source, nic]));
    for (const [source, nic] of queues) {
      const link = [...this.#links].find((feed) => feed.nic === nic);
      // What has come through `mapAsync` or a socket is for that to hold, or not to.
      const relays = link || this.#held.has(source) ? [] : this.#relaysInTransit();
      if (relays.length === 0) this.#hold(source, link);
      for (const relay of relays) this.#hold(relay.source!, relay);
    }
    return origins.length > 0;
  }

  /**
   * The whole packets in a value that came after a timer or in a window, if they can have gone
   * nowhere else: there is no telling what another subscriber or consumer did with them.
   */
  #solePackets(value: unknown): Origin[] {
    if (this.#relaysInTransit().length > 0) return [];
    const packets = [value].flat().filter((each) => 'queue' in Object(each));
    return this.#liveOrigins(packets).filter(
      ({ source }) => source.audience === 1 && source.consumers === 1,
    );
  }

  #liveOrigins(value: unknown): Origin[] {
    return originsOf(value).filter(
      ({ epoch, nic }) => epoch >= (this.#leftAt.get(nic) ?? this.#epoch),
    );
  }

  #relaysInTransit(): AnyFeed[] {
    return [...this.#links].filter(
      (feed) => !feed.nic && feed.emitted > 0 && !this.#direct.has(feed),
    );
  }

  /** Any link may be the feeder. A quiet one, such as a notifier, never spends its allowance. */
  #suspectLinks(): void {
    if (this.#suspecting) return;
    this.#suspecting = true;
    const { sendsOn, allowance } = this.#options;
    const others = [...this.#links].filter(({ nic }) => nic === undefined || nic !== sendsOn);
    for (const feed of others.some(({ emitted }) => emitted > 0) ? others : this.#links)
      this.#watch(feed, allowance);
  }

  #letGo(): void {
    this.#lapses = this.#doubtful = 0;
    this.#lapsed.clear();
    this.#suspecting = false;
    for (const feed of this.#watched) feed.unwatch(this);
    this.#watched.clear();
    const [first, ...others] = this.#held.keys();
    if (first === undefined) return;
    this.#held.clear();
    // The source that filled it goes last, so that the others get their turn.
    apart(() => {
      for (const source of [...others, first]) {
        // One that was let go before it may have filled the consumer again already.
        if (!this.#held.has(source)) source.release(this);
      }
    });
  }
}
