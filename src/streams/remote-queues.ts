// The interface through which the main thread controls the queue pairs on worker threads.
import type { Session } from '../hw/control/session.js';
import type { RxCounters, TxCounters } from '../hw/datapath/rings.js';
import type { PairSnapshot, ResetCounts, WorkerSnapshot } from './queue.js';
import type { TxDrops } from './tx/send.js';

export interface PairTotals {
  readonly rx: RxCounters;
  readonly tx: TxCounters;
  readonly inFlight: number;
  readonly waiting: number;
}

/** Only the methods that return a promise wait for a worker. */
export interface RemoteQueues {
  readonly isEmpty: boolean;
  readonly drops: TxDrops;
  attach(session: Session): void;
  /** Tells the workers of a change of the link, the filter or another setting. */
  update(): void;
  /** Resolves once the workers are using the latest rings and settings. */
  whenUpToDate(): Promise<void>;
  check(): void;
  finishInFlight(): Promise<unknown>;
  stop(): void;
  /** Resolves when no worker can touch the rings any more. If the NIC is ending, they have ended. */
  recall(): Promise<void>;
  /** Returns the counts that the workers reported at the last `recall`, and clears them. */
  takeResetCounts(): ResetCounts;
  refuse(error?: Error): void;
  workerSnapshots(): WorkerSnapshot[];
  totalsOf(index: number): PairTotals;
  snapshotOf(index: number): PairSnapshot | undefined;
}
