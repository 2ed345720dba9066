import type { PairSnapshot, WorkerSnapshot } from '../streams/queue.js';

/** The state of the machines and of the rings at one moment. */
export interface NicSnapshot {
  /** The time of the snapshot, in milliseconds on the driver's clock. */
  readonly at: number;
  /** The active leaf states, such as `nic.running.link.up` and `release.awaiting.pausing`. */
  readonly states: readonly string[];
  /** The state of each queue pair, by index. */
  readonly queues: readonly PairSnapshot[];
  /** The state of each worker's latest thread. Absent until the NIC has had workers. */
  readonly workers?: readonly WorkerSnapshot[];
}
