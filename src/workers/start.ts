// src/workers runs queue pairs on worker threads. Start here, then read pool.ts and handle.ts.
// thread/ is the worker's own side, and calls.ts has what the two sides say to each other.
import type { Observable } from 'rxjs';
import type { WorkerEvent } from '../machines/events.js';
import type { Nic } from '../nic/nic.js';
import { supervisorOf } from '../nic/open.js';
import { disposable } from '../util/disposable.js';
import { planWorkers, type WorkersOptions } from './options.js';
import { WorkerPool } from './pool.js';

export type { WorkersOptions };

/** The threads that serve a NIC's queues. Closing the NIC ends them too. */
export interface Workers<Value = unknown> extends AsyncDisposable {
  /**
   * The values of the streams that the workers' modules return. They wait for a subscriber, and a
   * slow one holds the workers' sources back. It completes when all workers have ended.
   */
  readonly values$: Observable<Value>;
  /** The last 256 failures, and each new one. They are in `nic.events$` too. */
  readonly failures$: Observable<WorkerEvent>;
  /** Gives the queues back to the main thread, by a reset, and resolves when the threads have ended. */
  close(): Promise<void>;
}

/**
 * Hands a NIC's queue pairs to worker threads, each of which runs the default export of `module`.
 * It resolves when they serve them, which takes one reset.
 *
 * @example
 * const workers = await startWorkers(nic, new URL('count.js', import.meta.url), { workers: 2 });
 * workers.values$.subscribe(console.log);
 */
export async function startWorkers<Value = unknown, Data = unknown>(
  nic: Nic,
  module: string | URL,
  options: WorkersOptions<Data> = {},
): Promise<Workers<Value>> {
  const supervisors = [supervisorOf('startWorkers', nic)];
  const pool = new WorkerPool<Value>(supervisors);
  await pool.start(planWorkers(module, options, [nic.info.queues]));
  const { values$, failures$ } = pool;
  return disposable({ values$, failures$, close: () => pool.close() });
}
