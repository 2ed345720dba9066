// A worker's queues, through any number of resets: the same streams, rings and queue machines as
// on the main thread, built from descriptions.
import type { Observable } from 'rxjs';
import { createActor, enqueueActions, setup as machineSetup, type AnyActor } from 'xstate';
import type { ThreadBus } from '../../hw/bus.js';
import { addressingOf, BufferPool } from '../../hw/memory/buffer-pool.js';
import { regionOf } from '../../hw/memory/dma.js';
import {
  buildQueuePair,
  tunePair,
  type PairAccess,
  type QueuePair,
} from '../../hw/datapath/queue-pair.js';
import { RxCounters, TxCounters } from '../../hw/datapath/rings.js';
import type { Tuning } from '../../hw/control/session.js';
import { bindActors, type QueueBindings } from '../../machines/bindings.js';
import { fault, type FaultEvent } from '../../machines/events.js';
import { queueMachine, type QueueInput } from '../../machines/queue.js';
import { QueueSet } from '../../streams/queue-set.js';
import { systemClock } from '../../util/clock.js';
import { GvnicError } from '../../util/errors.js';
import type { Journal } from '../journal.js';
import type { Attachment, Order, Report, ThreadSetup } from '../messages.js';

type StationOrder = Exclude<Order, { type: 'credit' } | { error: unknown }>;

class ThreadQueues extends QueueSet {
  epoch = -1;
  readonly #journal: Journal;

  constructor(journal: Journal) {
    super(systemClock, journal.drops);
    this.#journal = journal;
    this.router.onEnqueued = ({ index, backlog }) => {
      journal.pairs.get(index)!.progress.waiting = backlog;
    };
  }

  /** False from the moment that a reset begins, before the message that says so is read. */
  get isCurrent(): boolean {
    return this.#journal.epoch === this.epoch;
  }

  override get canSend(): boolean {
    return super.canSend && this.isCurrent;
  }
}

export class Station {
  readonly queues: ThreadQueues;

  readonly #setup: ThreadSetup;
  readonly #bus: ThreadBus;
  readonly #journal: Journal;
  readonly #report: (report: Report) => void;
  /** By bus address. One is kept through a reset while a packet or a burst is in it. */
  readonly #pools = new Map<number, BufferPool>();
  #pairs: QueuePair[] = [];
  #machines: AnyActor | undefined;

  constructor(
    setup: ThreadSetup,
    bus: ThreadBus,
    journal: Journal,
    report: (report: Report) => void,
  ) {
    [this.#setup, this.#bus, this.#journal, this.#report] = [setup, bus, journal, report];
    this.queues = new ThreadQueues(journal);
    this.queues.serve(setup.info.queues, setup.pairs, setup.limits, this.#countersOf);
  }

  obey(order: StationOrder): void {
    switch (order.type) {
      case 'attach':
        this.#attach(order);
        // A frame that is sent on this news must find the RX buffers posted.
        this.#bus.flush();
        this.reportSnapshots();
        return this.#report({ type: 'attached' });
      case 'tune':
        return this.#tune(order.tuning);
      case 'filter':
        this.queues.setFilter(order.program);
        return this.#report({ type: 'filtering', serial: order.serial });
      case 'link':
        if (this.#machines) this.queues.setLink(order.up);
        return;
      case 'check':
        return this.#machines?.send({ type: 'check' });
      case 'drain':
        return void this.queues.finishInFlight().subscribe(() => this.#report({ type: 'drained' }));
      case 'stop':
        return this.#stop();
      case 'retire':
        return this.#retire();
    }
  }

  end(error: Error | undefined): void {
    this.queues.end(error);
    for (const { progress } of this.#journal.pairs.values()) progress.waiting = 0;
    this.queues.complete();
  }

  reportSnapshots(): void {
    if (this.#machines === undefined) return;
    const { queues } = this;
    const pairs = new Map(
      queues.localPairs.map((index) => [
        index,
        { ...queues.snapshotOf(index), thread: this.#setup.name },
      ]),
    );
    this.#report({ type: 'snapshots', pairs });
  }

  readonly #countersOf: PairAccess['counters'] = (index) =>
    this.#journal.pairs.get(index) ?? { rx: new RxCounters(), tx: new TxCounters() };

  #attach(attachment: Attachment): void {
    const { epoch, config, tuning } = attachment;
    this.queues.epoch = epoch;
    const access = this.#accessFor(attachment);
    const pairs = Array.from<QueuePair | undefined>({ length: config.queues });
    try {
      for (const description of attachment.pairs)
        pairs[description.index] = buildQueuePair(description, access);
    } catch (error) {
      return this.#reportFault(fault('device-fault', error));
    }
    this.#pairs = pairs.filter((pair) => pair !== undefined);
    this.#tune(tuning);
    this.queues.setFilter(config.filter);
    const names = this.queues.attach({ pairs, config, counters: this.#countersOf });
    pairs.forEach((pair, index) => pair && this.#keepJournal(pair, index));
    const { txTimeoutMs } = this.#setup;
    this.#machines = runQueues(
      names.map((name) => ({ name, txTimeoutMs })),
      { queues: this.queues, log: (event) => this.#report({ type: 'hold', event }) },
      (event) => this.#reportFault(event),
    );
  }

  #accessFor({ regions, interrupts, config }: Attachment): PairAccess {
    const [bus, { queues }] = [this.#bus, this];
    const memory: PairAccess['memory'] = ({ address }) => {
      const shared = regions.find((region) => region.address === address)!;
      return regionOf(shared, bus.view(shared.block, shared.blockLength));
    };
    const vectors: Observable<void>[] = [];
    for (const [vector, handle] of interrupts) vectors[vector] = bus.interrupts(handle);
    return {
      clock: systemClock,
      vectors,
      memory,
      counters: this.#countersOf,
      bus: {
        barSize: () => bus.doorbellBytes,
        // The next start has the same doorbells, and this thread may not have heard of the reset.
        write: (_bar, offset, _width, value) => {
          if (queues.isCurrent) bus.ring(offset, value);
        },
      },
      pool: (ref) => {
        const pool =
          this.#pools.get(ref.address) ??
          new BufferPool(memory(ref), config.rxBufferSize, addressingOf(config.format));
        this.#pools.set(ref.address, pool);
        return pool;
      },
    };
  }

  /** Once for each batch: what it takes to account for this pair, should the thread be killed. */
  #keepJournal({ rx: { ring: rx }, tx: { ring: tx }, counters }: QueuePair, index: number): void {
    const { progress } = this.#journal.pairs.get(index)!;
    const queue = this.queues.tx[index]!;
    const [drain, commit] = [rx.drain.bind(rx), tx.commit.bind(tx)];
    rx.drain = (batch) => {
      const completions = drain(batch);
      progress.drained += batch.count;
      progress.completions += completions;
      return completions;
    };
    tx.commit = () => {
      progress.posted = counters.tx.sent + counters.tx.unconfirmed + tx.inFlight;
      progress.waiting = queue.backlog;
      commit();
    };
  }

  #tune(tuning: Tuning): void {
    for (const pair of this.#pairs) tunePair(pair, tuning, performance.timeOrigin);
  }

  #stop(): void {
    this.#machines?.stop();
    this.#machines = undefined;
    for (const { tx } of this.#pairs.splice(0)) tx.ring.expectReset?.();
  }

  #retire(): void {
    this.#stop();
    this.#bus.flush();
    const counts = this.queues.retire();
    for (const [address, pool] of this.#pools) if (pool.idle) this.#pools.delete(address);
    this.#report({ type: 'retired', counts, pools: [...this.#pools.keys()] });
  }

  #reportFault({ cause, error }: FaultEvent): void {
    const code = error instanceof GvnicError ? error.code : 'device-fault';
    this.#report({
      type: 'fault',
      epoch: this.queues.epoch,
      cause,
      error: { code, message: error.message },
    });
  }
}

/** A parent for the queues' machines, as the lifecycle is on the main thread. */
function runQueues(
  inputs: QueueInput[],
  bindings: QueueBindings,
  onFault: (event: FaultEvent) => void,
): AnyActor {
  const machine = machineSetup({
    types: { events: {} as FaultEvent | { type: 'check' } },
    actors: { queue: queueMachine },
  }).createMachine({
    entry: enqueueActions(({ enqueue }) => {
      for (const input of inputs) enqueue.spawnChild('queue', { id: input.name, input });
    }),
    on: {
      fault: { actions: ({ event }) => onFault(event) },
      check: {
        actions: enqueueActions(({ enqueue }) => {
          for (const { name } of inputs) enqueue.sendTo(name, { type: 'check' });
        }),
      },
    },
  });
  const actor = createActor(machine);
  bindActors(actor, bindings);
  return actor.start();
}
