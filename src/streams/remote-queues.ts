// What the main thread's queues need of the queue pairs that worker threads serve.
import type { Observable } from 'rxjs';
import type { Session } from '../hw/control/session.js';
import type { RxCounters, TxCounters } from '../hw/datapath/rings.js';
import type { FilterProgram } from '../packet/filter/instructions.js';
import type { PairSnapshot, ResetCounts } from './queue.js';
import type { TxDrops } from './tx/send.js';

export interface PairTotals {
  readonly rx: RxCounters;
  readonly tx: TxCounters;
  readonly inFlight: number;
  readonly waiting: number;
}

/** Only the methods that return a promise or an Observable wait for a worker. */
export interface RemoteQueues {
  readonly isEmpty: boolean;
  readonly drops: TxDrops;
  attach(session: Session): void;
  /** Resolves when the workers serve the rings that they were last given, with the last filter. */
  whenAttached(): Promise<void>;
  setLink(up: boolean): void;
  setFilter(program: FilterProgram | undefined): void;
  check(): void;
  finishInFlight(): Observable<unknown>;
  stop(): void;
  /** Resolves when no worker can touch the rings any more. */
  recall(): Promise<void>;
  takeResetCounts(): ResetCounts;
  refuse(error?: Error): void;
  end(error?: Error): Promise<void>;
  totalsOf(index: number): PairTotals;
  snapshotOf(index: number): PairSnapshot | undefined;
}
