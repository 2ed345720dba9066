import { cpus } from 'node:os';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkInteger, checkKeys, invalidOption } from '../util/checks.js';

/** For `startWorkers`. */
export interface WorkersOptions<Data = unknown> {
  /**
   * A number of workers, to whom the NIC's queue pairs are dealt in turn. Or for each worker the
   * numbers of its pairs: the rest stay on the main thread. Default: one worker for each pair.
   */
  readonly workers?: number | readonly (readonly number[])[] | undefined;
  /** Copied to each worker, as by `postMessage`. */
  readonly data?: Data;
  /** For each worker, the CPU to pin it to. Linux only. */
  readonly cores?: readonly number[] | undefined;
  /** What events and errors call them, before their number. Default: `worker`. */
  readonly name?: string | undefined;
  /** A worker whose event loop stands still for this long is terminated. Default: 5000. */
  readonly timeoutMs?: number | undefined;
  /** How often each worker is started again after a failure, at most once a second. Default: 0. May be `Infinity`. */
  readonly restarts?: number | undefined;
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
  readonly timeoutMs: number;
  readonly restarts: number;
}

/** Checks the options. `queueCounts` has the number of queue pairs of each NIC. */
export function planWorkers(
  module: string | URL,
  options: WorkersOptions,
  queueCounts: readonly number[],
): WorkerSpec[] {
  checkKeys('startWorkers', options, ['workers', 'data', 'cores', 'name', 'timeoutMs', 'restarts']);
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
  const common = {
    module: urlOf(module),
    data: copyOf(data),
    timeoutMs: checkInteger('timeoutMs', timeoutMs, 200, 86_400_000),
    restarts: restarts === Infinity ? restarts : checkInteger('restarts', restarts, 0, 2 ** 31),
  };
  return Array.from({ length }, (_, index) => {
    const pairs = listsByNic.map((lists) => lists[index]!);
    return { ...common, name: `${name} ${index}`, index, pairs, core: cores?.[index] };
  });
}

/** Copies `data` now, so that a worker which is started again gets what the first one did. */
function copyOf(data: unknown): unknown {
  try {
    return structuredClone(data);
  } catch (error) {
    throw invalidOption(
      'data',
      `this: ${(error as Error).message}`,
      'something that postMessage can copy',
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
