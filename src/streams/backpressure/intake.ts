// A consumer's side of backpressure: it works out who is feeding it, and holds them while it is full.
import type { Observable, Observer, Subscription } from 'rxjs';
import { systemClock, type Clock } from '../../base/clock.js';
import { Claim } from './claim.js';
import {
  apart,
  emittingFeed,
  subscribeAs,
  type Consumer,
  type Feed,
  type FeedWatcher,
} from './feed.js';
import { currentEpoch, nextEpoch, originsOf, type Origin } from './origin.js';
import type { Hold, Holder, Source } from './source.js';

export interface IntakeOptions {
  readonly name: string;
  /** False for a consumer that never holds its sources. */
  readonly holds: boolean;
  /** How many more values a source that may not be feeding it can emit before it is held. */
  readonly allowance: number;
  /** A number that changes when the consumer gets work done. */
  readonly progress: () => number;
  readonly clock?: Clock | undefined;
  /** For a relay: the consumer that it feeds, and the source that this consumer can hold. */
  readonly downstream?: Consumer | undefined;
  readonly output?: Source | undefined;
}

/** Why a consumer wants no more. It lets go when none is left. */
export type Pressure = 'full' | 'blocked';

/** Each hold that ends with its subscription lets one more value in, so `repeat` must not go on so. */
const MAX_LAPSES = 64;
/** One packet that keeps coming back, as through `combineLatest`, is no longer its queue's doing. */
const MAX_REPEATS = 256;

type AnyFeed = Feed<never>;

let intakesMade = 0;
/** Packets that were counted as lost by their origin, which has no claim to do that once. */
const lost = new WeakSet<Uint8Array>();

export class Intake implements Consumer, Holder, FeedWatcher {
  readonly clock: Clock;
  readonly #id = intakesMade++;
  readonly #options: IntakeOptions;
  readonly #pressures = new Set<Pressure>();
  readonly #held = new Map<Source, AnyFeed | undefined>();
  readonly #watched = new Set<AnyFeed>();
  #lapses = 0;
  #suspecting = false;
  #closed = false;
  #visiting = false;

  /** The subscriptions that are known to lead here. Some may be mere notifiers, as of `takeUntil`. */
  readonly #links = new Set<AnyFeed>();
  readonly #upstream = new Set<Consumer>();
  readonly #unlinkDownstream: (() => void) | undefined;
  /** Links made after the consumer had subscribed, as by `mergeMap`. */
  readonly #late = new WeakSet<AnyFeed>();
  /** Feeds whose values arrive during their emission, so that none is on its way. */
  readonly #direct = new WeakSet<AnyFeed>();
  #subscribed = false;
  #lastFeed: AnyFeed | undefined;
  /** What links that have since closed emitted, less the values that came outside any emission. */
  #balance = 0;
  /** Inside an emission, as for a group, the packet at hand is already this consumer's traffic. */
  readonly #epoch = emittingFeed() ? currentEpoch() : nextEpoch();
  /** For each NIC that it was unsubscribed from, the first epoch after that. */
  readonly #leftAt = new WeakMap<object, number>();
  #lastPacket: Uint8Array | undefined;
  #repeats = 0;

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
    this.#letGo();
  }

  /** Call once for each value that arrives, before anything else. */
  noteArrival(): void {
    const feed = emittingFeed();
    if (feed === undefined) this.#balance--;
    else if (feed !== this.#lastFeed) this.#direct.add((this.#lastFeed = feed));
  }

  /** Whether a value was taken from a source that will pause, so that refusing it frees nothing. */
  comesFromPausable(value: unknown): boolean {
    if (!this.#options.holds) return false;
    if (emittingFeed()) return true;
    const origin = originsOf(value).findLast(({ epoch }) => epoch >= this.#epoch);
    if (origin) {
      this.#repeats = origin.bytes === this.#lastPacket ? this.#repeats + 1 : 0;
      this.#lastPacket = origin.bytes;
      return this.#repeats < MAX_REPEATS;
    }
    let onTheirWay = this.#balance;
    for (const feed of this.#links) if (!this.#direct.has(feed)) onTheirWay += feed.emitted;
    return onTheirWay >= 0;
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
    const spawned = !feed.nic && (many || this.#late.has(feed));
    // And `buffer` and `sample` pass on one NIC's packets during the emission of another.
    if (spawned || feed.nic) this.#holdOrigins(value);
    if (spawned) this.#suspectLinks();
  }

  relieve(pressure: Pressure): void {
    if (this.#pressures.delete(pressure) && this.#pressures.size === 0) this.#letGo();
  }

  /** For a value that has to wait. Absent if nobody would count its loss. */
  claim(value: unknown): Claim | undefined {
    const feed = emittingFeed();
    if (feed && !(feed.nic && Array.isArray(value))) return feed.source!.claim()?.keep(feed);
    // Past a timer, there is no telling what other subscribers did with a packet.
    const origins = this.#liveOrigins(value).filter(({ source }) => source.audience === 1);
    if (origins.length === 0 || this.#relaysInTransit().length > 0)
      return feed?.source!.claim()?.keep(feed);
    return new Claim((reason) => {
      for (const { source, bytes } of origins) {
        if (!lost.has(bytes)) source.countLoss(reason, bytes.length);
        lost.add(bytes);
      }
    }, 0);
  }

  link(feed: AnyFeed): void {
    if (this.#closed) return;
    this.#links.add(feed);
    feed.subscriber.add(() => {
      this.#links.delete(feed);
      if (!this.#direct.has(feed)) this.#balance += feed.emitted;
      if (feed.nic && !this.#leftAt.has(feed.nic)) this.#leftAt.set(feed.nic, nextEpoch());
    });
    // A subscription that comes and goes, as with `repeat`, has not left.
    if (feed.nic && this.#leftAt.has(feed.nic)) this.#leftAt.set(feed.nic, this.#epoch);
    if (!this.#subscribed) return;
    this.#late.add(feed);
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
      if (through !== feed || ++this.#lapses > MAX_LAPSES) continue;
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
    for (const feed of this.#links) this.#watch(feed, this.#options.allowance);
  }

  #letGo(): void {
    this.#lapses = 0;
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
