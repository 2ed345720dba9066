// A consumer's side of backpressure: while it is full, it holds the sources that feed it.
import type { Observable, Observer, Subscription } from 'rxjs';
import type { Clock } from '../../util/clock.js';
import { environment } from '../../util/environment.js';
import type { Hold, Holder, Source } from './source.js';
import {
  apart,
  emittingFeed,
  subscribeAs,
  type AnyFeed,
  type Consumer,
  type FeedWatcher,
} from './feed.js';
import { Feeders } from './feeders.js';

export interface IntakeOptions {
  readonly name: string;
  /** False for a consumer that never holds its sources. */
  readonly holds: boolean;
  /** How many more values a source that may not be feeding it can emit before it is held. */
  readonly allowance: number;
  /** A number that changes when the consumer gets work done. */
  readonly progress: () => number;
  readonly waiting?: () => number;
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

let intakesMade = 0;

export class Intake implements Consumer, Holder, FeedWatcher {
  readonly clock: Clock;
  readonly feeders: Feeders = new Feeders(this);
  readonly id = intakesMade++;
  readonly #options: IntakeOptions;
  readonly #pressures = new Set<Pressure>();
  /** Each source that it holds, and the subscription whose end would let that go. */
  readonly #held = new Map<Source, AnyFeed | undefined>();
  readonly #watched = new Set<AnyFeed>();
  /** Held until their subscription ended, and held again if another is made. */
  readonly #lapsed = new Set<Source>();
  #lapses = 0;
  #doubtful = 0;
  #suspecting = false;
  #closed = false;
  #visiting = false;

  readonly #upstream = new Set<Consumer>();
  readonly #unlinkDownstream: (() => void) | undefined;
  /** For each link, open or not: whether it was made after the consumer had subscribed. */
  readonly #late = new WeakMap<AnyFeed, boolean>();
  #subscribed = false;

  constructor(options: IntakeOptions) {
    this.#options = options;
    this.clock = options.clock ?? options.downstream?.clock ?? environment().clock;
    this.#unlinkDownstream = options.downstream?.linkUpstream(this);
  }

  get name(): string {
    return this.#options.name;
  }

  get waiting(): number {
    return this.#options.waiting?.() ?? 0;
  }

  get sends(): boolean {
    return this.#options.sendsOn !== undefined;
  }

  get downstream(): Consumer | undefined {
    return this.#options.downstream;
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
    this.feeders.close();
    this.#letGo();
  }

  /** Whether a value was taken from a source that will pause, so that refusing it frees nothing. */
  comesFromPausable(value: unknown): boolean {
    if (!this.#options.holds) return false;
    const verdict = this.feeders.canPause(value);
    return verdict === 'yes' || (verdict === 'perhaps' && this.#doubtful++ < MAX_DOUBTFUL);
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
    for (const link of this.feeders.links) {
      const keepsUp = link.emitted >= feed.emitted && link.nic !== this.#options.sendsOn;
      if (link !== feed && (keepsUp || !link.nic)) this.#watch(link, this.#options.allowance);
    }
  }

  relieve(pressure: Pressure): void {
    if (this.#pressures.delete(pressure) && this.#pressures.size === 0) this.#letGo();
  }

  link(feed: AnyFeed): void {
    if (this.#closed) return;
    this.feeders.link(feed);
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
    return this.#visit(
      false,
      () => this.feeders.isFedBy(nic) || [...this.#upstream].some((each) => each.isFedBy(nic)),
    );
  }

  holds(): Hold[] {
    const { name, progress, output } = this.#options;
    const own = [{ consumer: name, id: this.id, progress: `${this.id}:${progress()}` }];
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
    const origins = this.feeders.liveOrigins(value);
    const queues = new Map(origins.map(({ source, nic }) => [source, nic]));
    for (const [source, nic] of queues) {
      const link = this.feeders.linkTo(nic);
      // What has come through `mapAsync` or a socket is for that to hold, or not to.
      const relays = link || this.#held.has(source) ? [] : this.feeders.relaysInTransit();
      if (relays.length === 0) this.#hold(source, link);
      for (const relay of relays) this.#hold(relay.source!, relay);
    }
    return origins.length > 0;
  }

  /** Any link may be the feeder. A quiet one, such as a notifier, never spends its allowance. */
  #suspectLinks(): void {
    if (this.#suspecting) return;
    this.#suspecting = true;
    const { sendsOn, allowance } = this.#options;
    const others = [...this.feeders.links].filter(
      ({ nic }) => nic === undefined || nic !== sendsOn,
    );
    for (const feed of others.some(({ emitted }) => emitted > 0) ? others : this.feeders.links)
      this.#watch(feed, allowance);
  }

  #letGo(): void {
    this.#lapses = this.#doubtful = 0;
    this.#lapsed.clear();
    this.#suspecting = false;
    for (const feed of this.#watched) feed.unwatch(this);
    this.#watched.clear();
    const [first, ...others] = this.#held;
    if (first === undefined) return;
    this.#held.clear();
    // The source that filled it goes last, so that the others get their turn.
    apart(() => {
      for (const [source, feed] of [...others, first]) {
        // One that was let go before it may have filled the consumer again already.
        const staysHeld = this.#pressures.size > 0 && !this.#closed && !feed?.subscriber.closed;
        if (staysHeld) this.#hold(source, feed);
        else if (!this.#held.has(source)) source.release(this);
      }
    });
  }
}
