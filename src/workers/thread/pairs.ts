// A worker's queue pairs of one NIC, through any number of resets. They have the same streams, rings
// and queue machines as on the main thread.
import { isDeepStrictEqual } from 'node:util';
import { MessageChannel } from 'node:worker_threads';
import { firstValueFrom, type Observable } from 'rxjs';
import { createActor, enqueueActions, setup as machineSetup, type AnyActor } from 'xstate';
import type { ThreadBus } from '../../hw/bus.js';
import {
  buildQueuePair,
  tunePair,
  type PairAccess,
  type QueuePair,
} from '../../hw/datapath/queue-pair.js';
import type { TxSegment } from '../../hw/datapath/frames.js';
import { RxCounters, TxCounters } from '../../hw/datapath/rings.js';
import { addressingOf, BufferPool } from '../../hw/memory/buffer-pool.js';
import { regionOf } from '../../hw/memory/dma.js';
import { bindActors, type QueueBindings } from '../../machines/bindings.js';
import { fault, type FaultEvent } from '../../machines/events.js';
import { queueMachine, type QueueInput } from '../../machines/queue.js';
import { Channel } from '../../platform/channel.js';
import { QueueSet } from '../../streams/queue-set.js';
import { callbackOf, type SendResult } from '../../streams/tx/send.js';
import { systemClock } from '../../util/clock.js';
import { fromPlainError, toPlainError, type PlainError } from '../../util/errors.js';
import type { Attachment, MainCalls, NicSetup, NicStatus, WorkerCalls } from '../calls.js';
import { SharedCounters } from '../shared-counters.js';
import { withValuesAdvice } from './value-sender.js';

export class WorkerPairs {
  readonly queues: QueueSet;
  status: NicStatus;
  /** A promise for each host that has not had its first answer from the main thread yet. */
  readonly connectingHosts = new Set<Promise<void>>();

  readonly #name: string;
  readonly #nic: number;
  readonly #txTimeoutMs: number;
  readonly #bus: ThreadBus;
  readonly #main: Channel<MainCalls>;
  readonly #counters: SharedCounters;
  /** The buffer pools by bus address. A pool is kept through a reset while a burst is in it. */
  readonly #pools = new Map<number, BufferPool>();
  #epoch = -1;
  #pairs: QueuePair[] = [];
  #machines: AnyActor | undefined;
  #nicFailure: Error | undefined;

  constructor(
    name: string,
    nic: number,
    setup: NicSetup,
    bus: ThreadBus,
    main: Channel<MainCalls>,
  ) {
    [this.#name, this.#nic, this.#bus, this.#main] = [name, nic, bus, main];
    [this.status, this.#txTimeoutMs] = [setup.status, setup.txTimeoutMs];
    const counters = (this.#counters = new SharedCounters(setup.pairs, setup.counters));
    this.queues = new QueueSet(systemClock, {
      name,
      drops: counters.drops,
      progressOf: (index) => counters.pairs.get(index)?.progress,
      ownsRings: this.#ownsRings,
    });
    this.queues.serve(setup.status.info.queues, setup.pairs, setup.limits, this.#countersOf);
    this.queues.setFilter(setup.status.info.filter);
  }

  update(status: NicStatus): void {
    const { info, tuning } = this.status;
    this.status = status;
    if (!isDeepStrictEqual(info.filter, status.info.filter))
      this.queues.setFilter(status.info.filter);
    if (!isDeepStrictEqual(tuning, status.tuning)) this.#tune();
    // A link that is up lets the queues send, so that news must wait until they have rings.
    if (status.link === false || (status.link && this.#machines)) this.queues.setLink(status.link);
  }

  attach(attachment: Attachment): void {
    const { epoch, config } = attachment;
    this.#epoch = epoch;
    const access = this.#accessFor(attachment);
    const pairs = Array.from<QueuePair | undefined>({ length: config.queues });
    try {
      for (const description of attachment.pairs)
        pairs[description.index] = buildQueuePair(description, access);
    } catch (error) {
      return this.#reportFault(fault('device-fault', error));
    }
    this.#pairs = pairs.filter((pair) => pair !== undefined);
    this.#tune();
    const names = this.queues.attach({ pairs, config, counters: this.#countersOf });
    this.#machines = runQueues(
      names.map((name) => ({ name, txTimeoutMs: this.#txTimeoutMs })),
      {
        queues: this.queues,
        log: (event) => this.#main.tell('hold', this.#nic, withValuesAdvice(event, this.#name)),
      },
      (event) => this.#reportFault(event),
    );
    // The main thread may send a frame on hearing the reply, so the RX buffers must be posted.
    this.#bus.flush();
    this.reportSnapshots();
  }

  check(): void {
    this.#machines?.send({ type: 'check' });
  }

  finishInFlight(): Promise<unknown> {
    return firstValueFrom(this.queues.finishInFlight());
  }

  stop(): void {
    this.#machines?.stop();
    this.#machines = undefined;
    for (const { tx } of this.#pairs.splice(0)) tx.ring.expectReset?.();
  }

  retire(): ReturnType<WorkerCalls['retire']> {
    this.stop();
    this.#bus.flush();
    const counts = this.queues.retire();
    for (const [address, pool] of this.#pools) if (pool.idle) this.#pools.delete(address);
    return { counts, pools: [...this.#pools.keys()] };
  }

  refuse(error: PlainError | undefined): void {
    const failure = (this.#nicFailure = error && fromPlainError(error));
    // The main thread reports the NIC's failure, so it must not also count as the worker's own.
    if (failure) nicFailures.add(failure);
    if (failure && nicFailures.size === 1) process.on('uncaughtException', ignoreNicFailure);
    this.queues.refuse(failure);
  }

  end(): void {
    this.queues.end(this.#nicFailure);
    this.queues.complete();
    this.#bus.close();
  }

  transmit(frames: TxSegment[][]): Promise<SendResult[]> {
    const send = (segments: TxSegment[]): Promise<SendResult> => {
      this.#counters.firstProgress.relayedFramesTaken++;
      return new Promise((resolve) => this.queues.router.enqueue(segments, callbackOf(resolve)));
    };
    return Promise.all(frames.map(send));
  }

  connectHost(options: object, connected: Promise<void>): Channel<object> {
    this.connectingHosts.add(connected);
    void connected.then(() => this.connectingHosts.delete(connected));
    const { port1, port2 } = new MessageChannel();
    void this.#main.askTransferring([port2], 'openHost', this.#nic, port2, options);
    return new Channel(port1);
  }

  reportSnapshots(): void {
    if (this.#machines === undefined) return;
    const { queues } = this;
    const pairs = queues.localPairs.map(
      (index) => [index, { ...queues.snapshotOf(index), thread: this.#name }] as const,
    );
    this.#main.tell('snapshots', this.#nic, new Map(pairs));
  }

  /** This is false from the moment that a reset begins, before the call that says so has come. */
  readonly #ownsRings = (): boolean => this.#counters.epoch === this.#epoch;

  readonly #countersOf: PairAccess['counters'] = (index) =>
    this.#counters.pairs.get(index) ?? { rx: new RxCounters(), tx: new TxCounters() };

  #accessFor({ regions, interrupts, config }: Attachment): PairAccess {
    const bus = this.#bus;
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
          if (this.#ownsRings()) bus.ring(offset, value);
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

  #tune(): void {
    const { tuning } = this.status;
    if (tuning) for (const pair of this.#pairs) tunePair(pair, tuning, performance.timeOrigin);
  }

  #reportFault({ cause, error }: FaultEvent): void {
    this.#main.tell('fault', this.#nic, this.#epoch, cause, toPlainError(error, 'device-fault'));
  }
}

const nicFailures = new Set<unknown>();

function ignoreNicFailure(thrown: Error | undefined): void {
  if (!nicFailures.has(thrown) && !nicFailures.has(thrown?.cause)) throw thrown;
}

/** Starts the queues' machines under a parent, which stands in for the main thread's lifecycle. */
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
