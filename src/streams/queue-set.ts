import {
  BehaviorSubject,
  distinctUntilChanged,
  forkJoin,
  map,
  of,
  ReplaySubject,
  type Observable,
} from 'rxjs';
import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import type { ResolvedConfig } from '../hw/control/config.js';
import type { RxCounters, SendCallback, SendStatus, TxCounters } from '../hw/datapath/rings.js';
import type { PairAccess, PairCounters, QueuePair } from '../hw/datapath/queue-pair.js';
import type { Session } from '../hw/control/session.js';
import { compileFilter, type CompiledFilter } from '../packet/filter/compile.js';
import type { FilterProgram } from '../packet/filter/instructions.js';
import { flowHash } from '../packet/flow-hash.js';
import { isolate, SourceMulticast } from './backpressure/multicast.js';
import { registerPausable } from './backpressure/policy.js';
import { SourceGroup } from './backpressure/source.js';
import { Valve } from './backpressure/valve.js';
import { Poller, type Queue, type QueueHome, type QueueSnapshot } from './queue.js';
import type { TxSegment, TxLimits } from '../hw/datapath/frames.js';
import type { Packet } from './rx/burst.js';
import { RxStream } from './rx/queue.js';
import { TxDrops, type Destination } from './tx/send.js';
import { TxStream } from './tx/queue.js';

/** What became of the frames and packets that a reset caught. */
export interface ResetCounts {
  /** Frames in flight that the device turned out to have completed. */
  readonly sent: number;
  /** Frames that the device had, and never completed. */
  readonly unconfirmed: number;
  /** Frames that the device never had, which go out once it runs again. */
  readonly waiting: number;
  /** Received packets that no consumer had yet, which are still delivered. */
  readonly kept: number;
}

export function addResetCounts(parts: readonly ResetCounts[]): ResetCounts {
  const total = (name: keyof ResetCounts): number => sum(parts, (part) => part[name]);
  return {
    sent: total('sent'),
    unconfirmed: total('unconfirmed'),
    waiting: total('waiting'),
    kept: total('kept'),
  };
}

export interface PairSnapshot {
  readonly rx: QueueSnapshot;
  readonly tx: QueueSnapshot;
  /** The worker that has the pair, whose report this is, up to 100 ms old. Absent on the main thread. */
  readonly thread?: string;
}

export interface PairTotals {
  readonly rx: RxCounters;
  readonly tx: TxCounters;
  readonly inFlight: number;
  readonly waiting: number;
}

/** The pairs that other threads serve. Only what returns a promise waits for one. */
export interface Elsewhere {
  readonly isEmpty: boolean;
  readonly drops: TxDrops;
  attach(session: Session): void;
  /** Resolves when the threads serve the rings that they were last given, with the last filter. */
  whenAttached(): Promise<void>;
  setLink(up: boolean): void;
  setFilter(program: FilterProgram | undefined): void;
  check(): void;
  finishInFlight(): Observable<unknown>;
  stop(): void;
  /** Resolves when no thread can touch the rings any more. */
  recall(): Promise<void>;
  takeResetCounts(): ResetCounts;
  refuse(error?: Error): void;
  end(error?: Error): Promise<void>;
  totalsOf(index: number): PairTotals;
  snapshotOf(index: number): PairSnapshot | undefined;
}

/** The rings of one start. A pair that another thread has is absent. */
export interface Rings {
  readonly pairs: readonly (QueuePair | undefined)[];
  readonly config: ResolvedConfig;
  readonly counters: PairAccess['counters'];
}

/** A run that lasts this long was healthy, even on a silent link. */
const STABLE_MS = 30_000;

/** All the queues of one NIC as one thread has them, and the streams that span them. */
export class QueueSet implements Destination, QueueHome {
  readonly clock: Clock;
  readonly poller: Poller;
  /** Every pair that has ever been in use. The first `count` are in use now. */
  readonly rx: RxStream[] = [];
  readonly tx: TxStream[] = [];
  count = 0;
  /** Those of them that this thread serves. */
  here: readonly number[] = [];
  elsewhere: Elsewhere | undefined;
  /** Why it takes no more work, once the NIC has started to close, or has failed. */
  refusal: GvnicError | undefined;
  filter: CompiledFilter | undefined;
  /** What `filter` was made from. */
  #program: FilterProgram | undefined;

  readonly rxSources = new SourceGroup();
  readonly packets = new SourceMulticast<Packet>(this.rxSources);
  readonly packets$ = this.packets.values$;
  readonly valve = new Valve();
  readonly drops: TxDrops;
  readonly #pressure = new BehaviorSubject<void>(undefined);
  // Read as each subscriber's turn comes: one before it may have changed the pressure again.
  readonly pressure$: Observable<boolean> = isolate(this.#pressure).pipe(
    map(() => !this.valve.open),
    distinctUntilChanged(),
  );
  readonly #ending = new ReplaySubject<void>(1);
  readonly ending$: Observable<void> = isolate(this.#ending);

  /** As last seen. Absent until the NIC has first run. */
  readonly #link = new BehaviorSubject<boolean | undefined>(undefined);
  readonly link$: Observable<boolean> = isolate(this.#link).pipe(map((up) => up === true));
  #linkIsCurrent = false;
  #txHere: TxStream[] = [];
  ended = false;
  #runStart = { at: 0, packets: 0 };

  constructor(clock: Clock, drops = new TxDrops()) {
    this.drops = drops;
    this.clock = clock;
    this.poller = new Poller(clock);
    registerPausable(this.packets$, this.rxSources);
  }

  get link(): boolean {
    return this.#link.value === true;
  }

  get canSend(): boolean {
    return this.#linkIsCurrent && this.link;
  }

  /** Puts the queues on the rings of a session that has finished its bring-up. */
  attach({ pairs, config, counters }: Rings): Record<string, Queue> {
    const queues: Record<string, Queue> = {};
    const { mtu, maxTsoLength, capabilities, forwardsInPlace } = config;
    const limits = { mtu, maxTsoLength, udpSegmentation: capabilities.udpSegmentation };
    const here = [...pairs.keys()].filter((index) => pairs[index] !== undefined);
    const moved = here.join() !== this.here.join() || pairs.length !== this.count;
    this.serve(pairs.length, here, limits, counters);
    this.#linkIsCurrent = false;
    this.#runStart = { at: this.clock.now(), packets: this.#packetsMoved() };
    for (const index of here) {
      const [rx, tx, pair] = [this.rx[index]!, this.tx[index]!, pairs[index]!];
      rx.attach(pair.rx);
      tx.attach(pair.tx, forwardsInPlace ? this.rx : []);
      queues[`rx${index}`] = rx;
      queues[`tx${index}`] = tx;
    }
    if (moved) this.#rebalance();
    return queues;
  }

  /** Makes the streams. Until they have rings, frames wait in them. */
  serve(
    count: number,
    here: readonly number[],
    limits: TxLimits,
    counters: Rings['counters'],
  ): void {
    while (this.rx.length < count) this.#addPair(counters(this.rx.length));
    for (const queue of this.tx) queue.limits = limits;
    [this.count, this.here] = [count, here];
    this.#txHere = here.map((index) => this.tx[index]!);
  }

  snapshotOf(index: number): PairSnapshot {
    return (
      this.elsewhere?.snapshotOf(index) ?? {
        rx: this.rx[index]!.snapshot(),
        tx: this.tx[index]!.snapshot(),
      }
    );
  }

  /** Shows the state of another thread's pair in this one's `state$`. */
  mirror(index: number, pair: PairSnapshot | undefined): void {
    if (this.here.includes(index)) return;
    this.rx[index]!.publish(pair?.rx.state ?? 'stopped');
    this.tx[index]!.publish(pair?.tx.state ?? 'stopped');
  }

  /** Returns whether that is news. A NIC that never ran has no link to lose. */
  setLink(up: boolean): boolean {
    this.#linkIsCurrent = true;
    this.elsewhere?.setLink(up);
    if (up) for (const queue of this.#txHere) queue.announceCredit();
    if (up === this.#link.value || this.count === 0) return false;
    this.#link.next(up);
    return true;
  }

  /** For each packet that is read from a ring from now on. */
  setFilter(program: FilterProgram | undefined): void {
    if (program === this.#program) return;
    this.#program = program;
    this.filter = program && compileFilter(program);
    this.elsewhere?.setFilter(program);
  }

  /** Whether this run has moved a packet, or lasted long enough to count as healthy. */
  hasProvedItself(): boolean {
    const { at, packets } = this.#runStart;
    return this.#packetsMoved() > packets || this.clock.now() - at >= STABLE_MS;
  }

  /** Reads the rings one last time, once the device is reset or given up on. */
  retire(): ResetCounts {
    const settled = (status: SendStatus): number => sum(this.tx, (tx) => tx.counters[status]);
    const [sent, unconfirmed] = [settled('sent'), settled('unconfirmed')];
    for (const queue of [...this.tx, ...this.rx]) queue.retire();
    const own = {
      sent: settled('sent') - sent,
      unconfirmed: settled('unconfirmed') - unconfirmed,
      waiting: sum(this.tx, ({ backlog }) => backlog),
      kept: sum(this.rx, ({ backlog }) => backlog),
    };
    return this.elsewhere ? addResetCounts([own, this.elsewhere.takeResetCounts()]) : own;
  }

  /** Takes no more frames, and lets go of the sources that were sending. */
  refuse(error?: Error): void {
    if (this.refusal) return;
    const message = error ? `The NIC has failed: ${error.message}` : 'The NIC is closed.';
    this.refusal = new GvnicError('closed', `${message} Open it again to go on.`, {
      cause: error,
    });
    this.elsewhere?.refuse(error);
    if (error) this.#ending.error(error);
    else this.#ending.next();
  }

  end(error?: Error): void {
    this.refuse(error);
    if (this.ended) return;
    for (const queue of this.rx) queue.end(error);
    this.ended = true;
    for (const queue of this.tx) queue.end(error);
    this.packets.end(error);
    this.#pressure.complete();
  }

  /** The streams that a failure leaves open end when the NIC has closed. */
  complete(): void {
    for (const queue of [...this.rx, ...this.tx]) queue.complete();
    this.#link.complete();
  }

  /** Queues are in their machine's context, which inspectors send as JSON. */
  toJSON(): object {
    return { count: this.count };
  }

  checkOpen(): void {
    if (this.refusal) throw this.refusal;
  }

  checkNotEnded(): void {
    if (this.ended) this.checkOpen();
  }

  /** Without an index, that any pair is. A pair that was removed sends through those that are left. */
  checkHere(index?: number): void {
    const isAway = index !== undefined && index < this.count && !this.here.includes(index);
    if (this.ended || (!isAway && this.here.length > 0)) return;
    const which = isAway ? `Queue pair ${index} is` : 'All queue pairs are';
    throw new GvnicError(
      'busy',
      `${which} on a worker. Send from there, or keep a pair on the main thread with the option workers.`,
    );
  }

  checkAnyHere(): void {
    if (this.here.length === 0) this.checkHere();
  }

  limits(): TxLimits {
    return this.tx[0]!.limits;
  }

  /** Of the queues that push back, since the others' progress lets no source go. */
  settled(queues: readonly TxStream[] = this.tx.filter(({ valve }) => !valve.open)): number {
    return sum(queues, ({ counters }) => counters.sent + counters.unconfirmed);
  }

  enqueue(segments: TxSegment[], callback: SendCallback, chosen?: TxStream): void {
    const queue = this.#queueFor(segments[0]!.bytes, chosen);
    if (queue === undefined) return this.#turnAway(callback);
    const joint = segments.length === 1 ? callback : jointCallback(callback, segments.length);
    for (const { bytes, offload } of segments)
      queue.enqueue({ bytes, offload, callback: joint, chosen });
    this.onEnqueued?.(queue);
  }

  protected onEnqueued?(queue: TxStream): void;

  /** The same NIC, with every frame going to one queue for as long as that queue is in use, or to any. */
  only(queue: TxStream | undefined): Destination {
    return {
      clock: this.clock,
      valve: (queue ?? this).valve,
      drops: this.drops,
      rxSources: this.rxSources,
      ending$: this.ending$,
      limits: () => this.limits(),
      settled: () => this.settled(queue && this.#txHere.includes(queue) ? [queue] : undefined),
      checkOpen: () => (this.checkOpen(), this.checkHere(queue?.index)),
      checkNotEnded: () => (this.checkNotEnded(), this.checkHere(queue?.index)),
      checkAnyHere: () => this.checkAnyHere(),
      enqueue: (segments, callback) => this.enqueue(segments, callback, queue),
    };
  }

  /** Emits when no TX queue has a frame in flight. None posts another until it is attached again. */
  finishInFlight(): Observable<unknown> {
    const away$ = this.elsewhere?.finishInFlight() ?? of(undefined);
    return forkJoin([away$, ...this.#txHere.map((queue) => queue.finishInFlight())]);
  }

  #addPair(counters: PairCounters): void {
    const tx = new TxStream(this.tx.length, this, counters.tx, this.drops);
    tx.valve.changes$.subscribe(() => this.#updatePressure());
    this.tx.push(tx);
    this.rx.push(new RxStream(tx.index, this, counters.rx, this.packets, this.rxSources));
  }

  #packetsMoved(): number {
    const moved = ({ rx: { packets, filtered, dropped }, tx }: PairCounters): number =>
      packets + filtered + dropped.unsubscribed + dropped.overflow + tx.sent;
    return sum(this.rx, ({ index, counters: rx }) => {
      const away = this.elsewhere?.totalsOf(index);
      return moved({ rx, tx: this.tx[index]!.counters }) + (away ? moved(away) : 0);
    });
  }

  #queueFor(frame: Uint8Array, chosen: TxStream | undefined): TxStream | undefined {
    const queues = this.#txHere;
    if (chosen !== undefined && queues.includes(chosen)) return chosen;
    return queues[queues.length <= 1 ? 0 : flowHash(frame) % queues.length];
  }

  /** For a frame that was on its way when the last pair went to a worker. */
  #turnAway(callback: SendCallback): void {
    this.tx[0]!.counters.cancelled++;
    callback.settle('cancelled', 'closed');
  }

  /** A flow's waiting frames move to where its later ones will go, so that it stays in order. */
  #rebalance(): void {
    for (const frame of this.tx.flatMap((queue) => queue.takeWaiting())) {
      const queue = this.#queueFor(frame.bytes, frame.chosen);
      if (queue) queue.addWaiting(frame);
      else this.#turnAway(frame.callback);
    }
    for (const queue of this.rx) if (!this.here.includes(queue.index)) queue.flush();
    this.#updatePressure();
  }

  #updatePressure(): void {
    this.valve.set(this.#txHere.every((queue) => queue.valve.open));
    // Sources that still send to a queue which is gone feed the others, and must feel their pressure.
    for (const queue of this.tx)
      if (!this.#txHere.includes(queue)) queue.valve.set(this.valve.open);
    this.#pressure.next();
  }
}

function sum<T>(items: readonly T[], count: (item: T) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}

/** A frame that was split is sent or cancelled only if all of it was. */
function jointCallback(callback: SendCallback, count: number): SendCallback {
  let left = count;
  let overall: SendStatus | undefined;
  return {
    settle(status, reason) {
      overall = (overall ?? status) === status ? status : 'unconfirmed';
      if (--left === 0) callback.settle(overall, overall === 'cancelled' ? reason : undefined);
    },
  };
}
