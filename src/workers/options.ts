import { cpus } from 'node:os';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';

/** The options of `startWorkers`. */
export interface WorkersOptions<Data = unknown> {
  /**
   * The number of workers, from 1 to the number of queue pairs. The pairs are assigned to them
   * round-robin. To assign the pairs yourself, give a list of pair numbers for each worker, such as
   * `[[0, 1], [2]]`. Unlisted pairs stay on the main thread. Several NICs are each divided in the
   * same way. Default: one worker for each pair of the NIC that has the fewest pairs.
   */
  readonly workers?: number | readonly (readonly number[])[] | undefined;
  /** A value that each worker gets as `queues.data`, copied as by `postMessage`. Default: none. */
  readonly data?: Data;
  /**
   * The ports and buffers in `data` to transfer instead of copying. This needs a single worker, and
   * `restarts` of 0. Default: none.
   */
  readonly transferList?: readonly object[] | undefined;
  /**
   * The number of the CPU to pin each worker to, from 0, with one entry for each worker. Linux
   * only. Default: the workers are not pinned.
   */
  readonly cores?: readonly number[] | undefined;
  /** The prefix of the workers' names in events and errors, as in `worker 0`. Default: `worker`. */
  readonly name?: string | undefined;
  /**
   * How long a worker's event loop may be blocked before the worker is terminated as hung, from 200
   * to 86,400,000 ms. Default: 5000.
   */
  readonly timeoutMs?: number | undefined;
  /**
   * How many times each worker is restarted after a failure, from 0 to 2^31, or `Infinity`. A
   * worker restarts at most once a second. Default: 0.
   */
  readonly restarts?: number | undefined;
}

/** The options of `workers.send`. */
export interface MessageOptions {
  /** The index of the one worker that gets the message, from 0. Default: every worker. */
  readonly to?: number | undefined;
  /**
   * If true, a worker that is restarted gets this message again, before any other. Only the latest
   * such message is kept for each worker. Default: false.
   */
  readonly replay?: boolean | undefined;
  /**
   * The ports and buffers in the message to transfer instead of copying. The message must go to a
   * single worker, without `replay`. Default: none.
   */
  readonly transferList?: readonly object[] | undefined;
}

/** All that it takes to start one worker, and to start it again. */
export interface WorkerSpec {
  readonly name: string;
  readonly index: number;
  readonly module: string;
  /** The numbers of the worker's queue pairs on each NIC. */
  readonly pairs: readonly (readonly number[])[];
  readonly core: number | undefined;
  readonly data: unknown;
  readonly transferList: readonly object[];
  readonly timeoutMs: number;
  readonly restarts: number;
}

/** Checks the options. `queueCounts` has the number of queue pairs of each NIC. */
export function planWorkers(
  module: string | URL,
  options: WorkersOptions,
  queueCounts: readonly number[],
): WorkerSpec[] {
  checkKeys('startWorkers', options, [
    'workers',
    'data',
    'transferList',
    'cores',
    'name',
    'timeoutMs',
    'restarts',
  ]);
  const { workers = Math.min(...queueCounts), cores, name = 'worker' } = options;
  const { data, timeoutMs = 5000, restarts = 0 } = options;
  const listsByNic = queueCounts.map((queues) =>
    typeof workers === 'number' ? deal(workers, queues) : checkLists(workers, queues),
  );
  const { length } = listsByNic[0]!;
  if (cores !== undefined && (cores as unknown[] | null)?.length !== length)
    throw invalidOption('cores', JSON.stringify(cores), `a list of ${length}, one for each worker`);
  for (const core of cores ?? [])
    checkInteger('Each of cores', core, 0, Math.max(0, cpus().length - 1));
  const transferList = checkTransferList(
    options.transferList,
    length === 1 && restarts === 0,
    'Give each worker its own with workers.send(value, { to, transferList }).',
  );
  const common = {
    module: urlOf(module),
    // The copy lets a worker that is started again get what the first one did.
    data: transferList.length > 0 ? data : whenCopyable('data', () => structuredClone(data)),
    transferList,
    timeoutMs: checkInteger('timeoutMs', timeoutMs, 200, 86_400_000),
    restarts: restarts === Infinity ? restarts : checkInteger('restarts', restarts, 0, 2 ** 31),
  };
  return Array.from({ length }, (_, index) => {
    const pairs = listsByNic.map((lists) => lists[index]!);
    return { ...common, name: `${name} ${index}`, index, pairs, core: cores?.[index] };
  });
}

export function checkMessageOptions(
  options: MessageOptions,
  workers: number,
): { to: number | undefined; replay: boolean; transferList: readonly object[] } {
  checkKeys('send', options, ['to', 'replay', 'transferList']);
  const to = options.to === undefined ? undefined : checkInteger('to', options.to, 0, workers - 1);
  const replay = checkChoice('replay', options.replay ?? false, [true, false]);
  const isOnce = (to !== undefined || workers === 1) && !replay;
  const remedy = 'Name one worker with the option to, and leave replay out.';
  return { to, replay, transferList: checkTransferList(options.transferList, isOnce, remedy) };
}

function checkTransferList(list: unknown = [], isOnce: boolean, remedy: string): readonly object[] {
  if (!Array.isArray(list)) throw invalidOption('transferList', list, 'an array, such as [port]');
  if (isOnce || list.length === 0) return list;
  throw new GvnicError(
    'invalid-option',
    `What transferList names can be handed to only one thread, once. ${remedy}`,
  );
}

/** Runs `copy`, and explains the error if `postMessage` refuses the value that is called `name`. */
export function whenCopyable<T>(name: string, copy: () => T): T {
  try {
    return copy();
  } catch (cause) {
    const { name: kind, code, message } = cause as NodeJS.ErrnoException;
    if (kind !== 'DataCloneError' && !String(code).includes('TRANSFER')) throw cause;
    throw new GvnicError(
      'invalid-option',
      `${name} must be something that postMessage can copy, with no function in it: ${message}`,
      { cause },
    );
  }
}

function deal(workers: number, queues: number): number[][] {
  if (!Number.isInteger(workers) || workers < 1 || workers > queues)
    throw invalidOption(
      'workers',
      workers,
      `from 1 to the NIC's ${queues} queue pairs, which its option queues sets`,
    );
  const all = Array.from({ length: queues }, (_, pair) => pair);
  return Array.from({ length: workers }, (_, worker) =>
    all.filter((pair) => pair % workers === worker),
  );
}

function checkLists(lists: readonly (readonly number[])[], queues: number): number[][] {
  const isFilled = (list: unknown): boolean => Array.isArray(list) && list.length > 0;
  if (
    !isFilled(lists) ||
    !lists.every(isFilled) ||
    new Set(lists.flat()).size < lists.flat().length
  )
    throw invalidOption(
      'workers',
      JSON.stringify(lists),
      'a number, or lists that name no queue pair twice',
    );
  return lists.map((list) =>
    list.map((pair) => checkInteger('Each pair in workers', pair, 0, queues - 1)),
  );
}

function urlOf(module: string | URL): string {
  if (module instanceof URL) return module.href;
  if (typeof module === 'string' && isAbsolute(module)) return pathToFileURL(module).href;
  if (typeof module === 'string' && /^(file|data):/.test(module)) return module;
  throw invalidOption(
    'The module',
    module,
    "an absolute path or a URL, such as new URL('worker.js', import.meta.url)",
  );
}
