// All the queue pairs that workers have of one NIC, as its lifecycle sees them.
import type { Placement } from '../hw/control/adapter.js';
import type { Session } from '../hw/control/session.js';
import { RxCounters, TxCounters } from '../hw/datapath/rings.js';
import type { QueueSet } from '../streams/queue-set.js';
import type { PairSnapshot, ResetCounts, WorkerSnapshot } from '../streams/queue.js';
import type { PairTotals, RemoteQueues } from '../streams/remote-queues.js';
import { TxDrops } from '../streams/tx/send.js';
import { addCounters, sumCounters } from '../util/counters.js';
import { toPlainError } from '../util/errors.js';
import type { WorkerHandle } from './handle.js';
import { NO_COUNTS, type RemotePairs } from './remote-pairs.js';
import { countAsLost, framesInFlight } from './shared-counters.js';

export class NicWorkers implements RemoteQueues, Placement {
  /** The pairs of each worker, from before it loads until it will not be started again. */
  readonly claims = new Set<readonly number[]>();

  /** The current thread of each worker, for snapshots. The pool keeps this list up to date. */
  threads: readonly WorkerHandle[] = [];

  readonly #queues: QueueSet;
  /** Each entry stays until its worker is gone and its rings have been recalled. */
  #all: RemotePairs[] = [];
  /** These entries are kept for good, so that the memory which their threads may touch stays mapped. */
  readonly #stuck: RemotePairs[] = [];
  #counts: ResetCounts[] = [];
  #recalled: Promise<void> | undefined;

  constructor(queues: QueueSet) {
    this.#queues = queues;
  }

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  get lastClaimedPair(): number {
    return Math.max(-1, ...[...this.claims].flat());
  }

  get drops(): TxDrops {
    return this.#all.reduce((sum, { counters }) => addCounters(sum, counters.drops), new TxDrops());
  }

  /** The worker gets its pairs at the next start of the device. */
  add(pairs: RemotePairs): void {
    this.#all.push(pairs);
    void pairs.worker.gone.then(() => this.#mergeFinished());
  }

  /** Returns the first worker that can send. It is the same each time, so frames stay in order. */
  findSender(): RemotePairs | undefined {
    return this.#all.find(({ worker }) => worker.canServe);
  }

  ownerOf(index: number): number | undefined {
    return this.#all.find(({ worker, indices }) => worker.canServe && indices.includes(index))?.id;
  }

  holds(address: number): boolean {
    return [...this.#stuck, ...this.#all].some(
      ({ worker, pools }) => (!worker.isGone || worker.isStuck) && pools.has(address),
    );
  }

  attach(session: Session): void {
    this.#recalled = undefined;
    for (const pairs of this.#all) pairs.attach(session);
    session.onTuned = () => this.update();
  }

  update(): void {
    for (const pairs of this.#all) pairs.update();
  }

  async whenUpToDate(): Promise<void> {
    await Promise.all(this.#all.map(({ upToDate }) => upToDate));
  }

  check(): void {
    for (const { worker, nicIndex } of this.#all) worker.channel.tell('check', nicIndex);
  }

  finishInFlight(): Promise<unknown> {
    const serving = this.#all.filter(({ counters }) => counters.epoch !== 0);
    return Promise.all(
      serving.map(({ worker, nicIndex }) => worker.channel.ask('finishInFlight', nicIndex)),
    );
  }

  stop(): void {
    for (const pairs of this.#all) pairs.stop();
  }

  async recall(): Promise<void> {
    await (this.#recalled ??= Promise.all(this.#all.map((pairs) => pairs.recall())).then(
      (counts) => void (this.#counts = counts),
    ));
    // A restart need not wait for dismissed workers, since `holds` keeps their pools for them.
    if (this.#queues.shutdown.refusal)
      await Promise.all(this.#all.map(({ worker }) => worker.gone));
    this.#mergeFinished();
  }

  takeResetCounts(): ResetCounts {
    return sumCounters([NO_COUNTS, ...this.#counts.splice(0)]);
  }

  refuse(error?: Error): void {
    const plain = error && toPlainError(error, 'closed');
    for (const { worker, nicIndex } of this.#all) worker.channel.tell('refuse', nicIndex, plain);
  }

  workerSnapshots(): WorkerSnapshot[] {
    return this.threads.map(({ snapshot }) => snapshot);
  }

  totalsOf(index: number): PairTotals {
    const totals = { rx: new RxCounters(), tx: new TxCounters(), inFlight: 0, waiting: 0 };
    for (const pair of this.#all.flatMap(({ counters }) => counters.pairs.get(index) ?? [])) {
      addCounters(totals.rx, pair.rx);
      addCounters(totals.tx, pair.tx);
      totals.inFlight += framesInFlight(pair);
      totals.waiting += pair.progress.waitingFrames;
    }
    return totals;
  }

  snapshotOf(index: number): PairSnapshot | undefined {
    return this.#all.map(({ snapshots }) => snapshots.get(index)).find(Boolean);
  }

  /** Adds the counts of each worker that has ended to the NIC's own, and forgets the worker. */
  #mergeFinished(): void {
    const queues = this.#queues;
    const finished = this.#all.filter(({ worker, rings }) => worker.isGone && !rings);
    this.#all = this.#all.filter((pairs) => !finished.includes(pairs));
    this.#stuck.push(...finished.filter(({ worker }) => worker.isStuck));
    for (const { counters } of finished) {
      addCounters(queues.drops, counters.drops);
      for (const [index, pair] of counters.pairs) {
        countAsLost(pair);
        addCounters(queues.rx[index]!.counters, pair.rx);
        addCounters(queues.tx[index]!.counters, pair.tx);
      }
    }
  }
}
