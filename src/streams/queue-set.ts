import { forkJoin, of, type Observable } from 'rxjs';
import type { Clock } from '../util/clock.js';
import { sumCounters } from '../util/counters.js';
import { GvnicError } from '../util/errors.js';
import type { ResolvedConfig } from '../hw/control/config.js';
import type { TxLimits } from '../hw/datapath/frames.js';
import type { PairAccess, PairCounters, QueuePair } from '../hw/datapath/queue-pair.js';
import type { SendStatus } from '../hw/datapath/rings.js';
import type { FilterProgram } from '../packet/filter/instructions.js';
import { SourceMulticast } from './backpressure/multicast.js';
import { registerPausable } from './backpressure/policy.js';
import { SourceGroup } from './backpressure/source.js';
import { LinkState } from './link.js';
import {
  Poller,
  type PairSnapshot,
  type Queue,
  type QueueContext,
  type ResetCounts,
} from './queue.js';
import { PairProgress } from './progress.js';
import type { RemoteQueues } from './remote-queues.js';
import type { Packet } from './rx/burst.js';
import { RxFilter } from './rx/filter.js';
import { RxStream } from './rx/queue.js';
import { Shutdown } from './shutdown.js';
import { TxStream } from './tx/queue.js';
import { TxRouter } from './tx/router.js';
import { TxDrops, type SendTarget } from './tx/send.js';

/** The rings of one start of the device. A pair that another thread serves is absent. */
export interface SessionRings {
  readonly pairs: readonly (QueuePair | undefined)[];
  readonly config: ResolvedConfig;
  readonly counters: PairAccess['counters'];
}

/** What a worker's queues share with the main thread. */
export interface WorkerHooks {
  readonly name: string;
  readonly drops: TxDrops;
  progressOf(index: number): PairProgress | undefined;
  ownsRings(): boolean;
}

/** A device that has run this long since its start counts as healthy, even with no traffic. */
const HEALTHY_RUN_MS = 30_000;

/** One thread's view of a NIC's queues. It attaches them to new rings after each reset. */
export class QueueSet implements QueueContext {
  readonly clock: Clock;
  readonly poller: Poller;
  readonly drops: TxDrops;
  readonly link = new LinkState();
  readonly filter = new RxFilter();
  readonly router = new TxRouter();
  readonly shutdown: Shutdown;
  readonly ending$: Observable<void>;
  /** The queues of every pair that has ever been in use. The first `count` are in use now. */
  readonly rx: RxStream[] = [];
  readonly tx: readonly TxStream[] = this.router.all;
  count = 0;
  /** The indices of the pairs in use that this thread serves. */
  localPairs: readonly number[] = [];
  remote: RemoteQueues | undefined;

  readonly rxSources = new SourceGroup();
  readonly packets = new SourceMulticast<Packet>(this.rxSources);
  readonly packets$ = this.packets.values$;
  #runStart = { at: 0, packets: 0 };

  readonly #worker: WorkerHooks | undefined;

  constructor(clock: Clock, worker?: WorkerHooks) {
    this.#worker = worker;
    this.shutdown = new Shutdown(worker?.name);
    this.ending$ = this.shutdown.ending$;
    this.drops = worker?.drops ?? new TxDrops();
    this.clock = clock;
    this.poller = new Poller(clock);
    registerPausable(this.packets$, this.rxSources);
  }

  get canSend(): boolean {
    return this.link.isCurrent && this.link.up && (this.#worker?.ownsRings() ?? true);
  }

  /** Attaches the queues to new rings. Returns the names of this thread's queues, such as `rx0`. */
  attach({ pairs, config, counters }: SessionRings): string[] {
    const { mtu, maxTsoLength, capabilities, forwardsInPlace } = config;
    const limits = { mtu, maxTsoLength, udpSegmentation: capabilities.udpSegmentation };
    const local = [...pairs.keys()].filter((index) => pairs[index] !== undefined);
    const hasChanged = local.join() !== this.localPairs.join() || pairs.length !== this.count;
    this.serve(pairs.length, local, limits, counters);
    this.link.isCurrent = false;
    this.#runStart = { at: this.clock.now(), packets: this.#packetsMoved() };
    for (const index of local) {
      this.rx[index]!.attach(pairs[index]!.rx);
      this.tx[index]!.attach(pairs[index]!.tx, forwardsInPlace ? this.rx : []);
    }
    if (hasChanged) {
      this.router.rebalance();
      for (const queue of this.rx) if (!local.includes(queue.index)) queue.flush();
      this.router.updatePressure();
    }
    return local.flatMap((index) => [`rx${index}`, `tx${index}`]);
  }

  /** Creates any missing queues for `count` pairs. Frames wait in them until they have rings. */
  serve(
    count: number,
    localPairs: readonly number[],
    limits: TxLimits,
    countersOf: SessionRings['counters'],
  ): void {
    for (let index = this.rx.length; index < count; index++) {
      const { rx, tx } = countersOf(index);
      const progress = this.#worker?.progressOf(index) ?? new PairProgress();
      this.router.add(new TxStream(index, this, tx, progress, this.drops));
      this.rx.push(new RxStream(index, this, rx, progress, this.packets, this.rxSources));
    }
    for (const queue of this.tx) queue.limits = limits;
    [this.count, this.localPairs] = [count, localPairs];
    this.router.local = localPairs.map((index) => this.tx[index]!);
  }

  /** Returns the queue with a name such as `rx0` or `tx3`. */
  named(name: string): Queue {
    return (name.startsWith('rx') ? this.rx : this.tx)[Number(name.slice(2))]!;
  }

  snapshotOf(index: number): PairSnapshot {
    const remote = this.remote?.snapshotOf(index);
    return remote ?? { rx: this.rx[index]!.snapshot(), tx: this.tx[index]!.snapshot() };
  }

  /** Shows the state of a worker's pair in this thread's `state$`. */
  mirror(index: number, pair: PairSnapshot | undefined): void {
    if (this.localPairs.includes(index)) return;
    this.rx[index]!.publish(pair?.rx.state ?? 'stopped');
    this.tx[index]!.publish(pair?.tx.state ?? 'stopped');
  }

  /** Returns whether the link has changed, which is always false before the NIC has first run. */
  setLink(up: boolean): boolean {
    this.link.isCurrent = true;
    if (up) for (const queue of this.router.local) queue.announceCredit();
    const hasChanged = this.count > 0 && this.link.publish(up);
    this.remote?.update();
    return hasChanged;
  }

  setFilter(program: FilterProgram | undefined): void {
    this.filter.set(program);
    this.remote?.update();
  }

  /** Whether the device has moved a packet since it was started, or has run for long enough. */
  runWasHealthy(): boolean {
    const { at, packets } = this.#runStart;
    return this.#packetsMoved() > packets || this.clock.now() - at >= HEALTHY_RUN_MS;
  }

  /** Emits when no TX frame is in flight. The queues post no more until they are attached again. */
  finishInFlight(): Observable<unknown> {
    const remote$ = this.remote?.isEmpty === false ? this.remote.finishInFlight() : of(undefined);
    return forkJoin([remote$, ...this.router.local.map((queue) => queue.finishInFlight())]);
  }

  /** Reads the rings one last time, after the device has reset or the driver has given up on it. */
  retire(): ResetCounts {
    const settled = (status: SendStatus): number => sum(this.tx, (tx) => tx.counters[status]);
    const [sent, unconfirmed] = [settled('sent'), settled('unconfirmed')];
    for (const queue of [...this.tx, ...this.rx]) queue.retire();
    const local = {
      sent: settled('sent') - sent,
      unconfirmed: settled('unconfirmed') - unconfirmed,
      waiting: sum(this.tx, ({ backlog }) => backlog),
      kept: sum(this.rx, ({ backlog }) => backlog),
    };
    return this.remote ? sumCounters([local, this.remote.takeResetCounts()]) : local;
  }

  /** Starts to refuse new work, and unsubscribes each `sendAll` from its source. */
  refuse(error?: Error): void {
    this.shutdown.refuse(error, () => this.remote?.refuse(error));
  }

  /** Delivers the last packets, cancels the waiting frames, and ends the packet streams. */
  end(error?: Error): void {
    this.refuse(error);
    if (this.shutdown.ended) return;
    for (const queue of this.rx) queue.end(error);
    this.shutdown.ended = true;
    for (const queue of this.tx) queue.end(error);
    this.packets.end(error);
    this.router.completePressure();
  }

  /** Completes the state, interrupt and link streams, which outlast a failure until the close. */
  complete(): void {
    for (const queue of [...this.rx, ...this.tx]) queue.complete();
    this.link.complete();
  }

  limits(): TxLimits {
    return this.tx[0]!.limits;
  }

  /** Returns a target that sends on `queue` while that is in use, and otherwise by flow hash. */
  sendTarget(queue?: TxStream): SendTarget {
    const { router, shutdown } = this;
    return {
      clock: this.clock,
      valve: (queue ?? router).valve,
      drops: this.drops,
      progress: (queue ?? router.local[0])?.progress ?? new PairProgress(),
      rxSources: this.rxSources,
      shutdown,
      limits: () => this.limits(),
      settled: () => router.settled(queue),
      checkLocal: () => this.#checkLocal(queue?.index),
      checkAnyLocal: () => this.#checkLocal(undefined),
      enqueue: (segments, callback) => router.enqueue(segments, callback, queue),
    };
  }

  /** Throws if workers own this pair, or all pairs. A removed pair sends through the others. */
  #checkLocal(index: number | undefined): void {
    const isRemote = index !== undefined && index < this.count && !this.localPairs.includes(index);
    if ((!isRemote && this.router.canRoute) || this.shutdown.ended) return;
    const which = isRemote ? `Queue pair ${index} is` : 'All queue pairs are';
    throw new GvnicError(
      'busy',
      `${which} on a worker. Send from there, or keep a pair on the main thread with the option workers.`,
    );
  }

  #packetsMoved(): number {
    const countOf = ({ rx: { packets, filtered, dropped }, tx }: PairCounters): number =>
      packets + filtered + dropped.unsubscribed + dropped.overflow + tx.sent;
    return sum(this.rx, ({ index, counters: rx }) => {
      const remote = this.remote?.totalsOf(index);
      return countOf({ rx, tx: this.tx[index]!.counters }) + (remote ? countOf(remote) : 0);
    });
  }
}

function sum<T>(items: readonly T[], count: (item: T) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}
