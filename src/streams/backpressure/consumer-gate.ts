// A consumer's side of backpressure. A full consumer holds (pauses) its sources by three rules:
//   1. It holds the source that is emitting.
//   2. After a timer or a promise, it holds the queue that the value's bytes came from.
//   3. A relay (`mapAsync`, a socket) that is held fills up, and so holds its own sources.
// It also holds what its `sources` option names. Without that option, guesses.ts covers the rest.
import type { Observable, Observer, Subscription } from 'rxjs';
import type { Clock } from '../../util/clock.js';
import { environment } from '../../util/environment.js';
import { chainOf, type AnySubscriber } from '../../util/rxjs-internals.js';
import { Guesses, BeyondLimitBudget } from './guesses.js';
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
  /** Returns a number that changes whenever the consumer gets work done. */
  readonly progress: () => number;
  readonly waiting?: () => number;
  readonly clock?: Clock | undefined;
  /** The RX queues of the NIC that a `sendAll` sends on. Holding them can stop its TX too. */
  readonly sendsOn?: SourceGroup | undefined;
  /** For a relay (`mapAsync`, a socket): the consumer that it feeds, and its own output. */
  readonly downstream?: Consumer | undefined;
  readonly output?: Source | undefined;
  /**
   * The consumer that watches the whole pipeline around a relay. A `mapAsync` inside a `groupBy`
   * sees only its own group, so `outer` tells it when the pipeline switches away from a source.
   */
  readonly outer?: Consumer | undefined;
}

/** Why a consumer holds its sources. It releases them when neither reason applies. */
export type Pressure = 'full' | 'awaiting-arp';

let nextGateId = 0;

/** The gates that `pipelineWatcherOf` has made, keyed by the last subscriber of each pipeline. */
const pipelineWatchers = new WeakMap<AnySubscriber, ConsumerGate>();

/** Returns a gate that holds nothing, as the `outer` of a relay with no consumer downstream. */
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
  readonly id = nextGateId++;
  readonly clock: Clock;
  readonly #options: GateOptions;
  readonly #tracker: SourceTracker;
  readonly #guesses: Guesses | undefined;
  readonly #beyondLimitBudget: BeyondLimitBudget;
  readonly #pressures = new Set<Pressure>();
  /** The sources that this gate holds, and whether a rule or a guess chose each. */
  readonly #held = new Map<Source, 'rule' | 'guess'>();
  /** Holds the sources in the `sources` option, even after the pipeline switches away from them. */
  readonly #namedHolder: Holder = { holds: () => this.holds() };

  readonly #upstream = new Set<Consumer>();
  /** When the pipeline leaves one of these sources, the upstream consumers must be told. */
  readonly #followedForUpstream = new WeakSet<Source>();
  readonly #leaveDownstream: (() => void) | undefined;
  #closed = false;
  #isWalking = false;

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
    this.#beyondLimitBudget = new BeyondLimitBudget(tracker, () =>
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

  /** Subscribes to `pipeline`. When that subscription ends, the gate releases all its sources. */
  subscribe<T>(pipeline: Observable<T>, observer: Partial<Observer<T>>): Subscription {
    const subscription = subscribeAs(this, pipeline, observer);
    this.#tracker.subjects.search();
    this.#guesses?.onSubscribed();
    subscription.add(() => this.close());
    return subscription;
  }

  close(): void {
    this.#closed = true;
    this.#leaveDownstream?.();
    this.#tracker.close();
    this.#pressures.clear();
    this.#releaseAll();
  }

  noteArrival(value: unknown): void {
    this.#tracker.noteArrival(value);
  }

  /** Whether to accept a value of `weight` packets although `limit` values already wait. */
  acceptsBeyondLimit(value: unknown, weight: number): boolean {
    return this.#options.holds && this.#beyondLimitBudget.accepts(value, weight);
  }

  /** Holds the named sources, and the sources of `value`, which has just arrived. */
  applyPressure(pressure: Pressure, value: unknown): void {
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

  relievePressure(pressure: Pressure): void {
    if (this.#pressures.delete(pressure) && this.#pressures.size === 0) this.#releaseAll();
  }

  attach(subscriber: AnySubscriber): void {
    this.#tracker.subjects.attach(subscriber);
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
    this.#tracker.subjects.cut(source);
  }

  isFedBy(nic?: SourceGroup): boolean {
    const feeders = [this.#tracker, ...this.#upstream, ...(this.#options.sources ?? [])];
    return this.#guardCycle(false, () => feeders.some((each) => each.isFedBy(nic)));
  }

  holds(source?: Source): Hold[] {
    const { name, progress, output } = this.#options;
    const own: Hold[] = [{ consumer: name, id: this.id, progress: `${this.id}:${progress()}` }];
    const holds = output?.held ? this.#guardCycle(own, () => output.holds()) : own;
    const isGuess = source !== undefined && this.#held.get(source) === 'guess';
    return isGuess ? holds.map((hold) => ({ ...hold, guessedBy: name })) : holds;
  }

  /** Runs `walk`, or returns `onCycle` on re-entry: a pipeline can feed itself via a Subject. */
  #guardCycle<T>(onCycle: T, walk: () => T): T {
    if (this.#isWalking) return onCycle;
    this.#isWalking = true;
    const result = walk();
    this.#isWalking = false;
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
   * Applies rule 2: holds the queues that a value's bytes came from. This is needed during an
   * emission too, since `zip` and `buffer` pass on one NIC's packets while another NIC emits.
   */
  #holdOrigins(origins: readonly Origin[], emitting: Source | undefined): void {
    const tracker = this.#tracker;
    const newest = new Map(origins.map((origin) => [origin.queue, origin]));
    for (const [queue, origin] of newest) {
      if (queue === undefined || this.#held.get(queue) === 'rule') continue;
      // Rule 3: if the packet came through a relay, that relay decides whether to hold its queue.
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
    const canDetectReturn = subscription !== undefined || !source.isFedBy();
    if (!canDetectReturn && !this.#beyondLimitBudget.hasRoomForReturn()) return;
    this.#held.delete(source);
    this.#beyondLimitBudget.onSourceReleased();
    const release = (): void => {
      if (!this.#held.has(source)) outsideEmission(() => source.release(this));
    };
    if (subscription) return release();
    // Release in a microtask, since `switchMap` may be about to subscribe to the same Subject
    // again. A relay that was released before then would emit its backlog to nobody.
    queueMicrotask(() => {
      this.#tracker.subjects.search();
      release();
    });
  }

  #releaseAll(): void {
    this.#guesses?.onRelieved();
    this.#beyondLimitBudget.reset();
    for (const named of this.#options.sources ?? []) named.release(this.#namedHolder);
    const [first, ...others] = this.#held;
    if (first === undefined) return;
    // Release the source that filled the consumer last, so that the others get their turn.
    outsideEmission(() => {
      for (const [source, by] of [...others, first]) {
        if (!this.#held.delete(source)) continue;
        // A relay that this loop released earlier may already have filled the consumer again.
        if (this.#pressures.size > 0) this.#held.set(source, by);
        else source.release(this);
      }
    });
  }
}
