import { systemClock, type Clock } from '../../util/clock.js';
import { GvnicError } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';

interface Timer {
  readonly at: number;
  readonly task: () => void;
}

/** How long `until` lets virtual time run before it gives up. */
const DEFAULT_LIMIT_MS = 600_000;

/** Waits for all promise callbacks that are ready, however long their chain. */
const microtasks = (): Promise<void> => new Promise((resolve) => systemClock.defer(resolve));

/**
 * A clock on which nothing happens until it is told to run. Give the same one to the model and the
 * NIC. Minutes of timeouts then take milliseconds, and the same program takes the same steps.
 */
export class VirtualClock implements Clock {
  #now = 0;
  readonly #tasks = new Fifo<() => void>();
  /** In order of time, and then of creation. */
  #timers: Timer[] = [];

  /** Timers and deferred tasks that have not run. */
  get pending(): number {
    return this.#timers.length + this.#tasks.length;
  }

  now(): number {
    return this.#now;
  }

  setTimeout(task: () => void, ms: number): unknown {
    const timer = { at: this.#now + Math.max(0, ms), task };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
    return timer;
  }

  clearTimeout(handle: unknown): void {
    this.#timers = this.#timers.filter((timer) => timer !== handle);
  }

  defer(task: () => void): void {
    this.#tasks.push(task);
  }

  /** Runs everything that is due in the next `ms`. With 0, runs until only timers are left. */
  async advance(ms = 0): Promise<void> {
    const end = this.#now + ms;
    do await microtasks();
    while (this.#step(end));
    this.#now = end;
  }

  /** Runs until the promise settles, and settles the same way. Throws if it never does. */
  async until<T>(promise: PromiseLike<T>, limitMs = DEFAULT_LIMIT_MS): Promise<T> {
    const end = this.#now + limitMs;
    let settled = false;
    const note = (): void => void (settled = true);
    promise.then(note, note);
    for (;;) {
      await microtasks();
      if (settled) return promise;
      if (!this.#step(end)) {
        throw new GvnicError(
          'hung',
          `Nothing settled the promise in ${limitMs} ms of virtual time.`,
        );
      }
    }
  }

  #step(end: number): boolean {
    let task = this.#tasks.shift();
    if (task === undefined && (this.#timers[0]?.at ?? Infinity) <= end) {
      ({ at: this.#now, task } = this.#timers.shift()!);
    }
    task?.();
    return task !== undefined;
  }
}
