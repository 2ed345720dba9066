import type { QueueSnapshot } from '../streams/queue.js';
import type { QueueSet } from '../streams/queue-set.js';

/** Where the machines and the rings are at one moment. */
export interface NicSnapshot {
  /** The clock's time. */
  readonly at: number;
  /** The active leaf states, such as `nic.running.link.up` and `release.awaiting.pausing`. */
  readonly states: readonly string[];
  readonly queues: readonly { readonly rx: QueueSnapshot; readonly tx: QueueSnapshot }[];
}

export function takeSnapshot(states: string[], queues: QueueSet): NicSnapshot {
  return {
    at: queues.clock.now(),
    states,
    queues: queues.rx
      .slice(0, queues.count)
      .map((rx, index) => ({ rx: rx.snapshot(), tx: queues.tx[index]!.snapshot() })),
  };
}
