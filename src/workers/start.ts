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

/**
 * The worker threads that `startWorkers` started. They end when any of their NICs closes or fails.
 */
export interface Workers<Value = unknown> extends AsyncDisposable {
  /**
   * Emits the values of the streams that the workers' modules return. Values wait until there is a
   * subscriber, and a slow consumer applies backpressure to the workers. The stream completes when
   * all workers have ended.
   */
  readonly values$: Observable<Value>;
  /**
   * Replays the last 256 worker failures, and then emits each new one. `nic.events$` has them too.
   */
  readonly failures$: Observable<WorkerEvent>;
  /**
   * Sends a copy of `message` to each worker's `messages$`, and resolves when the workers have it.
   * The call waits while a worker has 1024 unread messages.
   *
   * Rejects with `invalid-option` if `postMessage` cannot copy the message, `closed` if the workers
   * have ended, and `worker-failed` if `to` names a failed worker and `replay` is not set.
   */
  send(message: unknown, options?: MessageOptions): Promise<void>;
  /**
   * Ends the workers, and resolves when their threads have ended. Their queues return to the main
   * thread, which takes one reset.
   */
  close(): Promise<void>;
}

/**
 * Hands a NIC's queue pairs to worker threads. Each thread runs the default export of `module`,
 * which is a URL or an absolute path. Resolves once the workers serve their queues, which takes one
 * reset. Given a list of NICs, each worker gets queue pairs of every NIC.
 *
 * If the module starts by opening a host and its sockets, those are open before the worker gets a
 * packet. That does not hold for a host that waits for DHCP, or after any other `await`.
 *
 * Rejects with `worker-failed` if the module does not load, `busy` if the NIC already has workers,
 * and `invalid-option` for a bad option. It rejects with `unsupported` if other threads cannot
 * reach the device, as with `createModel`: use `createWorkerModel` instead.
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
