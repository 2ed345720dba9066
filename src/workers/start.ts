// src/workers runs queue pairs on worker threads. Start here, then read pool.ts and handle.ts.
// thread/ is the worker's own side, and calls.ts has what the two sides say to each other.
import type { Observable } from 'rxjs';
import type { WorkerEvent } from '../machines/events.js';
import type { Nic } from '../nic/nic.js';
import { supervisorOf } from '../nic/open.js';
import { disposable } from '../util/disposable.js';
import { GvnicError } from '../util/errors.js';
import { planWorkers, type MessageOptions, type WorkersOptions } from './options.js';
import { WorkerPool } from './pool.js';

export type { MessageOptions, WorkersOptions };

/** The threads that serve the queues of one or more NICs. They end too when any of those NICs does. */
export interface Workers<Value = unknown> extends AsyncDisposable {
  /**
   * The values of the streams that the workers' modules return. They wait for a subscriber, and a
   * slow one holds the workers' sources back. It completes when all workers have ended.
   */
  readonly values$: Observable<Value>;
  /** The last 256 failures, and each new one. They are in `nic.events$` too. */
  readonly failures$: Observable<WorkerEvent>;
  /**
   * Sends a copy of `message` to each worker's `messages$`, and resolves when they have it. It waits
   * while 1024 earlier messages are unread in a worker.
   */
  send(message: unknown, options?: MessageOptions): Promise<void>;
  /** Gives the queues back to the main thread, by a reset, and resolves when the threads have ended. */
  close(): Promise<void>;
}

/**
 * Hands a NIC's queue pairs to worker threads, each of which runs the default export of `module`.
 * It resolves when they serve them, which takes one reset. Given several NICs, each worker gets
 * pairs of every one.
 *
 * @example
 * const workers = await startWorkers(nic, new URL('count.js', import.meta.url), { workers: 2 });
 * workers.values$.subscribe(console.log);
 */
export async function startWorkers<Value = unknown, Data = unknown>(
  nic: Nic | readonly Nic[],
  module: string | URL,
  options: WorkersOptions<Data> = {},
): Promise<Workers<Value>> {
  const nics = [nic].flat();
  const supervisors = nics.map((each) => supervisorOf('startWorkers', each));
  if (nics.length === 0 || new Set(supervisors).size < nics.length)
    throw new GvnicError(
      'invalid-option',
      'startWorkers takes a NIC, or a list of NICs that has none twice.',
    );
  const pool = new WorkerPool<Value>(nics, supervisors);
  await pool.start(
    planWorkers(
      module,
      options,
      nics.map(({ info }) => info.queues),
    ),
  );
  const { values$, failures$ } = pool;
  return disposable<Omit<Workers<Value>, keyof AsyncDisposable>>({
    values$,
    failures$,
    send: (message, how = {}) => pool.send(message, how),
    close: () => pool.close(),
  });
}
