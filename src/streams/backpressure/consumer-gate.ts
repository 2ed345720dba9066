// A consumer's side of backpressure. While the consumer is full, it holds its sources by three rules:
//   1. It holds the source that is emitting.
//   2. After a timer or a promise, it holds the queue that the value's bytes came from.
//   3. A relay (`mapAsync`, a socket) that is held fills up, and so holds its own sources.
// It also holds what its `sources` option names. Without that option, guesses.ts covers the rest.
import type { Observable, Observer, Subscription } from 'rxjs';
import type { Clock } from '../../util/clock.js';
import { environment } from '../../util/environment.js';
import { chainOf, type AnySubscriber } from '../../util/rxjs-internals.js';
import { BeyondLimit, Guesses } from './guesses.js';
import type { Origin } from './origin.js';
import type { Policy } from './policy.js';
import { SourceTracker } from './source-tracker.js';
import type { Hold, Holder, Source, SourceGroup } from './source.js';
import {
  emittingSubscription,
  outsideEmission,
  subscribeAs,
  type AnySubscription,
  type Consumer,
} from './subscription.js';

export interface GateOptions extends Pick<Policy, 'name' | 'holds' | 'sources' | 'highWater'> {
  /** A number that changes when the consumer gets work done. */
  readonly progress: () => number;
  readonly waiting?: () => number;
  readonly clock?: Clock | undefined;
  /** The NIC that it sends on. Holding that NIC's RX can stop its TX too. */
  readonly sendsOn?: SourceGroup | undefined;
  /** For a relay: the consumer that it feeds, and the source that this consumer can hold. */
  readonly downstream?: Consumer | undefined;
  readonly output?: Source | undefined;
  /**
   * Watches the whole pipeline that a relay is part of. A `mapAsync` for each group of `groupBy`
   * sees only its own group, and learns from this consumer that the source was switched away from.
   */
  readonly outer?: Consumer | undefined;
}

/** Why a consumer wants no more: it has no room, or it waits for ARP. It lets go when neither is so. */
export type Pressure = 'full' | 'blocked';

let gatesMade = 0;

/** By the subscriber in which each such pipeline ends. */
const pipelineWatchers = new WeakMap<AnySubscriber, ConsumerGate>();

/** A gate that holds nothing, to be the `outer` of the relays in a pipeline that has a plain subscriber. */
export function pipelineWatcherOf(subscriber: AnySubscriber): ConsumerGate {
  const end = chainOf(subscriber).at(-1)!;
  const known = pipelineWatchers.get(end);
  if (known) return known;
  const gate = new ConsumerGate({
    name: '',
    holds: false,
    sources: [],
    highWater: 0,
    progress: () => 0,
  });
  pipelineWatchers.set(end, gate);
  gate.attach(end);
  end.add(() => gate.close());
  return gate;
}

export class ConsumerGate implements Consumer, Holder {
  readonly id = gatesMade++;
  readonly clock: Clock;
  readonly #options: GateOptions;
  readonly #tracker: SourceTracker;
  readonly #guesses: Guesses | undefined;
  readonly #beyondLimit: BeyondLimit;
  readonly #pressures = new Set<Pressure>();
  /** Each source that a rule or a guess holds, and which of the two does. */
  readonly #held = new Map<Source, 'rule' | 'guess'>();
  /** Holds the named sources, which stay held when the pipeline switches away from them. */
  readonly #namedHolder: Holder = { holds: () => this.holds() };

  readonly #upstream = new Set<Consumer>();
  /** The sources that a consumer upstream wants to hear of when the pipeline leaves them. */
  readonly #followedForUpstream = new WeakSet<Source>();
  readonly #leaveDownstream: (() => void) | undefined;
  #closed = false;
  #visiting = false;

  constructor(options: GateOptions) {
    this.#options = options;
    this.clock = options.clock ?? options.downstream?.clock ?? environment().clock;
    this.#leaveDownstream = (options.outer ?? options.downstream)?.addUpstream(this);
    const tracker = (this.#tracker = new SourceTracker(this, {
      onLeft: (source, subscription) => this.#onLeft(source, subscription),
      onFollowed: (source, subscription) => options.outer?.follow(source, subscription),
      onReturned: (source) => this.#guesses?.onReturned(source),
    }));
    const { sources, highWater, sendsOn } = options;
    const guesses = sources
      ? undefined
      : new Guesses({ tracker, highWater, sendsOn, hold: (source) => this.#holdOnGuess(source) });
    this.#guesses = guesses;
    this.#beyondLimit = new BeyondLimit(tracker, () =>
      guesses ? guesses.hasValuesInTransit() : sources!.some(({ emitted }) => emitted > 0),
    );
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

  /** The gate closes with the subscription, since a source that is done with need not wait. */
  subscribe<T>(pipeline: Observable<T>, observer: Partial<Observer<T>>): Subscription {
    const subscription = subscribeAs(this, pipeline, observer);
    this.#tracker.refresh();
    this.#guesses?.onSubscribed();
    subscription.add(() => this.close());
    return subscription;
  }

  close(): void {
    this.#closed = true;
    this.#leaveDownstream?.();
    this.#tracker.close();
    this.#pressures.clear();
    this.#letGo();
  }

  /** Call once for each value that arrives, before anything else. */
  noteArrival(value: unknown): void {
    this.#tracker.noteArrival(value);
  }

  /** Whether to take a value although `limit` values wait. `weight` is how many packets it stands for. */
  takesBeyondLimit(value: unknown, weight: number): boolean {
    return this.#options.holds && this.#beyondLimit.takes(value, weight);
  }

  /** Holds whoever fed `value`, which has just arrived. */
  press(pressure: Pressure, value: unknown): void {
    if (this.#closed || !this.#options.holds) return;
    if (this.#pressures.size === 0)
      for (const named of this.#options.sources ?? []) named.hold(this.#namedHolder);
    this.#pressures.add(pressure);
    const emitting = emittingSubscription();
    const origins = this.#tracker.originsOf(value);
    if (emitting && this.#tracker.hasJustLeft(emitting))
      this.#guesses?.holdOnReturn(emitting.source!);
    else if (emitting) this.#holdByRule(emitting.source!, emitting);
    this.#holdOrigins(origins, emitting?.source);
    this.#guesses?.onPressure(emitting, origins);
  }

  relieve(pressure: Pressure): void {
    if (this.#pressures.delete(pressure) && this.#pressures.size === 0) this.#letGo();
  }

  attach(subscriber: AnySubscriber): void {
    this.#tracker.attach(subscriber);
  }

  addSubscription(subscription: AnySubscription): void {
    if (this.#closed) return;
    this.#tracker.add(subscription);
    this.#guesses?.onSubscription(subscription);
  }

  addUpstream(consumer: Consumer): () => void {
    this.#upstream.add(consumer);
    return () => this.#upstream.delete(consumer);
  }

  follow(source: Source, subscription?: AnySubscription): void {
    this.#followedForUpstream.add(source);
    this.#tracker.follow(source, subscription);
  }

  onOuterLeft(source: Source): void {
    this.#tracker.cut(source);
  }

  isFedBy(nic?: SourceGroup): boolean {
    const feeders = [this.#tracker, ...this.#upstream, ...(this.#options.sources ?? [])];
    return this.#visit(false, () => feeders.some((each) => each.isFedBy(nic)));
  }

  holds(source?: Source): Hold[] {
    const { name, progress, output } = this.#options;
    const own: Hold[] = [{ consumer: name, id: this.id, progress: `${this.id}:${progress()}` }];
    const holds = output?.held ? this.#visit(own, () => output.holds()) : own;
    const isGuess = source !== undefined && this.#held.get(source) === 'guess';
    return isGuess ? holds.map((hold) => ({ ...hold, guessedBy: name })) : holds;
  }

  /** A pipeline can feed itself through a Subject, so a walk along it must stop where it began. */
  #visit<T>(onReturn: T, walk: () => T): T {
    if (this.#visiting) return onReturn;
    this.#visiting = true;
    const result = walk();
    this.#visiting = false;
    return result;
  }

  #holdOnGuess(source: Source): void {
    if (this.#held.has(source)) return;
    if (source.nic) this.#tracker.follow(source);
    this.#held.set(source, 'guess');
    source.hold(this);
  }

  #holdByRule(source: Source, subscription?: AnySubscription): void {
    if (this.#held.get(source) === 'rule') return;
    this.#tracker.follow(source, subscription);
    this.#held.set(source, 'rule');
    source.hold(this);
  }

  /**
   * Rule 2. It applies during an emission too, since `zip` and `buffer` pass on one NIC's packets
   * while another emits.
   */
  #holdOrigins(origins: readonly Origin[], emitting: Source | undefined): void {
    const tracker = this.#tracker;
    const newest = new Map(origins.map((origin) => [origin.queue, origin]));
    for (const [queue, origin] of newest) {
      if (queue === undefined || this.#held.get(queue) === 'rule') continue;
      // Rule 3: a packet that came through a relay is for that relay to hold, or not to.
      if (emitting && !emitting.isQueue && emitting.carries(queue)) continue;
      const relays = tracker.isSubscribedTo(queue) ? [] : tracker.delayedRelays();
      const carriers = relays.filter((relay) => relay.carries(queue));
      for (const relay of carriers) this.#holdByRule(relay);
      if (carriers.length > 0) continue;
      if (tracker.hasLeft(origin)) this.#guesses?.holdOnReturn(queue);
      else this.#holdByRule(queue);
    }
  }

  #onLeft(source: Source, subscription: AnySubscription | undefined): void {
    if (this.#followedForUpstream.delete(source))
      for (const upstream of this.#upstream) upstream.onOuterLeft(source);
    const isHeld = this.#held.has(source);
    this.#guesses?.onLeft(source, subscription, isHeld);
    if (!isHeld) return;
    const returnWouldShow = subscription !== undefined || !source.isFedBy();
    if (!returnWouldShow && !this.#beyondLimit.hasRoomForReturn()) return;
    this.#held.delete(source);
    this.#beyondLimit.onSourceLetGo();
    const release = (): void => {
      if (!this.#held.has(source)) outsideEmission(() => source.release(this));
    };
    if (subscription) return release();
    // `switchMap` may be about to subscribe to the same Subject again. A relay that was let go
    // before that would emit its backlog to nobody.
    queueMicrotask(() => {
      this.#tracker.refresh();
      release();
    });
  }

  #letGo(): void {
    this.#guesses?.onRelieved();
    this.#beyondLimit.reset();
    for (const named of this.#options.sources ?? []) named.release(this.#namedHolder);
    const [first, ...others] = this.#held;
    if (first === undefined) return;
    // The source that filled the consumer goes last, so that the others get their turn.
    outsideEmission(() => {
      for (const [source, by] of [...others, first]) {
        if (!this.#held.delete(source)) continue;
        // A relay that was let go before this source may have filled the consumer again already.
        if (this.#pressures.size > 0) this.#held.set(source, by);
        else source.release(this);
      }
    });
  }
}
