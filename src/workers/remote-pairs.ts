// The queue pairs that one worker has of one NIC: its rings and pools, and how they are taken back.
import type { BusShare } from '../hw/bus.js';
import type { Session } from '../hw/control/session.js';
import type { PairDescription } from '../hw/datapath/queue-pair.js';
import { countUnreadPackets } from '../hw/datapath/unread-packets.js';
import { fault, type HoldEvent, type ResetCause } from '../machines/events.js';
import type { WorkerMachineEvent } from '../machines/worker.js';
import { describeNic } from '../nic/info.js';
import type { Supervisor } from '../nic/supervisor.js';
import type { Channel } from '../platform/channel.js';
import type { PairSnapshot, ResetCounts } from '../streams/queue.js';
import { fromPlainError, type PlainError } from '../util/errors.js';
import type { NicSetup, NicStatus, WorkerCalls } from './calls.js';
import { countAsLost, framesInFlight, SharedCounters } from './shared-counters.js';

export const NO_COUNTS: ResetCounts = { sent: 0, unconfirmed: 0, waiting: 0, kept: 0 };
let lastOwnerId = 0;

/** What a NIC needs to know of a worker. `WorkerHandle` implements it. */
export interface PairsOwner {
  readonly channel: Channel<WorkerCalls>;
  readonly gone: Promise<unknown>;
  readonly isGone: boolean;
  readonly isStuck: boolean;
  readonly canServe: boolean;
  send(event: WorkerMachineEvent): void;
}

export class RemotePairs {
  /** The owner of the pairs' buffer pools, which no other thread may be given. */
  readonly id = ++lastOwnerId;
  readonly worker: PairsOwner;
  /** The NIC's position among the worker's NICs. */
  readonly nicIndex: number;
  readonly indices: readonly number[];
  readonly counters: SharedCounters;
  readonly share: BusShare;
  /** The bus address of each pool in which the worker may have buffers. */
  pools = new Set<number>();
  /** Resolves when the worker has its latest rings and status, or is gone. */
  upToDate: Promise<unknown> = Promise.resolve();
  snapshots: ReadonlyMap<number, PairSnapshot> = new Map();
  /** The rings that the worker has been given, until it has given them back. */
  rings: { readonly session: Session; readonly pairs: PairDescription[] } | undefined;

  readonly #supervisor: Supervisor;
  /** On PCI, freed memory stays mapped only while the main thread has a view of it. */
  readonly #blocks = new Set<Uint8Array>();
  #lastEpoch = 0;
  #recalled: Promise<ResetCounts> | undefined;

  constructor(
    worker: PairsOwner,
    nicIndex: number,
    supervisor: Supervisor,
    indices: readonly number[],
  ) {
    [this.worker, this.nicIndex, this.#supervisor] = [worker, nicIndex, supervisor];
    this.indices = indices;
    this.counters = new SharedCounters(this.indices);
    this.share = supervisor.adapter.bus.share!();
  }

  setup(): NicSetup {
    const { queues, txTimeoutMs } = this.#supervisor;
    const { indices: pairs, share, counters } = this;
    const [status, limits] = [this.#status(), queues.limits()];
    return { pairs, status, limits, txTimeoutMs, link: share.link, counters: counters.buffer };
  }

  update(): void {
    this.upToDate = this.worker.channel.ask('update', this.nicIndex, this.#status());
  }

  attach(session: Session): void {
    const { worker, counters } = this;
    const pairs = session.describePairs().filter(({ index }) => session.owners[index] === this.id);
    // If the worker has failed or been dismissed since the session began, another reset follows.
    if (pairs.length === 0 || !worker.canServe) return;
    const refs = pairs.flatMap(({ tx, rx, eventCounters, headers }) =>
      [tx, rx]
        .flatMap(({ submissions, completions, buffers }) => [submissions, completions, buffers])
        .concat(eventCounters, headers?.buffers),
    );
    const shared = refs.flatMap((ref) => (ref ? [session.share(ref)] : []));
    for (const { block } of shared) this.#blocks.add(block);
    for (const { index, rx } of pairs) {
      this.pools.add(rx.buffers.address);
      counters.pairs.get(index)!.progress.completions = 0;
    }
    const vectors = session.limits.hasInterrupts
      ? pairs.flatMap(({ tx, rx }) => [tx.vector, rx.vector])
      : [];
    [this.rings, this.#recalled] = [{ session, pairs }, undefined];
    worker.send({ type: 'attach' });
    this.update();
    this.upToDate = worker.channel.ask('attach', this.nicIndex, {
      epoch: (counters.epoch = ++this.#lastEpoch),
      pairs,
      config: session.config,
      regions: shared.map(({ region }) => region),
      interrupts: new Map(vectors.map((vector) => [vector, this.share.route(vector)])),
    });
  }

  /** From this moment the worker posts no frame and rings no doorbell, however busy it is. */
  stop(): void {
    this.counters.epoch = 0;
    this.worker.channel.tell('stop', this.nicIndex);
    this.#show(new Map());
  }

  /** Resolves when the worker has read its rings for the last time, or is gone. */
  recall(): Promise<ResetCounts> {
    return (this.#recalled ??= this.#retire().finally(() => (this.rings = undefined)));
  }

  onSnapshots(pairs: ReadonlyMap<number, PairSnapshot>): void {
    if (this.counters.epoch !== 0) this.#show(pairs);
  }

  onHold(event: HoldEvent): void {
    this.#supervisor.log(event);
  }

  onFault(epoch: number, cause: ResetCause, error: PlainError): void {
    if (epoch === this.counters.epoch) this.#supervisor.send(fault(cause, fromPlainError(error)));
  }

  #show(snapshots: ReadonlyMap<number, PairSnapshot>): void {
    this.snapshots = snapshots;
    for (const index of this.indices) this.#supervisor.queues.mirror(index, snapshots.get(index));
  }

  #status(): NicStatus {
    const { adapter, queues } = this.#supervisor;
    const link = queues.link.isCurrent ? queues.link.up : undefined;
    return { info: describeNic(adapter), link, tuning: this.rings?.session.tuning };
  }

  async #retire(): Promise<ResetCounts> {
    const { worker, rings } = this;
    if (rings === undefined) return NO_COUNTS;
    worker.send({ type: 'recall' });
    const reply = await worker.channel.ask('retire', this.nicIndex);
    if (reply) {
      this.pools = new Set(reply.pools);
      worker.send({ type: 'released' });
      return reply.counts;
    }
    if (worker.isStuck) rings.session.keepMemory();
    let unconfirmed = 0;
    for (const description of rings.pairs) {
      const pair = this.counters.pairs.get(description.index)!;
      const ring = rings.session.memory(description.rx.completions!).bytes;
      pair.rx.received += countUnreadPackets(description, ring, pair.progress.completions);
      unconfirmed += framesInFlight(pair);
      countAsLost(pair);
    }
    return { ...NO_COUNTS, unconfirmed };
  }
}
