// The interface through which the main thread controls the queue pairs on worker threads.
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
  /** Resolves once the workers are using the latest rings and the latest filter. */
  whenAttached(): Promise<void>;
  setLink(up: boolean): void;
  setFilter(program: FilterProgram | undefined): void;
  check(): void;
  finishInFlight(): Observable<unknown>;
  stop(): void;
  /** Resolves when no worker can touch the rings any more. */
  recall(): Promise<void>;
  /** Returns the counts that the workers reported at the last `recall`, and clears them. */
  takeResetCounts(): ResetCounts;
  refuse(error?: Error): void;
  end(error?: Error): Promise<void>;
  totalsOf(index: number): PairTotals;
  snapshotOf(index: number): PairSnapshot | undefined;
}
