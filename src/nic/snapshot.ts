import type { PairSnapshot } from '../streams/queue.js';

/** Where the machines and the rings are at one moment. */
export interface NicSnapshot {
  /** The clock's time. */
  readonly at: number;
  /** The active leaf states, such as `nic.running.link.up` and `release.awaiting.pausing`. */
  readonly states: readonly string[];
  readonly queues: readonly PairSnapshot[];
}
