import { systemClock, type Clock } from '../../../util/clock.js';
import { GvnicError } from '../../../util/errors.js';
import { Fifo } from '../../../util/fifo.js';

interface Timer {
  readonly at: number;
  readonly task: () => void;
}

/** Stops the clock, when its turn comes, until something real has happened. */
interface RealWait {
  readonly done: Promise<unknown>;
  readonly resume: () => void;
}

/** How long `until` lets virtual time run before it gives up. */
const DEFAULT_LIMIT_MS = 600_000;

/**
 * A clock on which nothing happens until it is told to run. Give the same one to the model and the
 * NIC. Minutes of timeouts then take milliseconds, and the same program takes the same steps.
 */
export class VirtualClock implements Clock {
  #now = 0;
  readonly #tasks = new Fifo<(() => void) | RealWait>();
  readonly #finished = new WeakSet<RealWait>();
  /** In order of time, and then of creation. */
  readonly #timers: Timer[] = [];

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
    const place = this.#timers.indexOf(handle as Timer);
    if (place >= 0) this.#timers.splice(place, 1);
  }

  defer(task: () => void): void {
    this.#tasks.push(task);
  }

  /**
   * For real I/O, such as reading a file. The clock stands still until the promise settles, and the
   * result comes at the same point of every run. The promise must not itself wait for this clock.
   */
  waitFor<T>(promise: PromiseLike<T>): Promise<T> {
    const done = Promise.allSettled([promise]);
    return new Promise((resolve) => this.#tasks.push({ done, resume: () => resolve(promise) }));
  }

  /** Runs everything that is due in the next `ms`. With 0, runs until only timers are left. */
  async advance(ms = 0): Promise<void> {
    const end = this.#now + ms;
    do await this.#readyToStep();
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
      await this.#readyToStep();
      if (settled) return promise;
      if (!this.#step(end)) {
        throw new GvnicError(
          'hung',
          `Nothing settled the promise in ${limitMs} ms of virtual time.`,
        );
      }
    }
  }

  #readyToStep(): Promise<unknown> {
    return new Promise((resolve) => {
      // By the next turn, all promise callbacks that are ready have run, however long their chain.
      const look = (): void => {
        const next = this.#tasks.peek();
        if (typeof next !== 'object' || this.#finished.has(next)) return resolve(undefined);
        void next.done.then(() => (this.#finished.add(next), systemClock.defer(look)));
      };
      systemClock.defer(look);
    });
  }

  #step(end: number): boolean {
    let task = this.#tasks.shift();
    if (task === undefined && (this.#timers[0]?.at ?? Infinity) <= end) {
      ({ at: this.#now, task } = this.#timers.shift()!);
    }
    if (typeof task === 'object') task.resume();
    else task?.();
    return task !== undefined;
  }
}
