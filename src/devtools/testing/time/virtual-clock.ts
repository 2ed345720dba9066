import { systemClock, type Clock } from '../../../util/clock.js';
import { GvnicError } from '../../../util/errors.js';
import { Fifo } from '../../../util/fifo.js';

interface VirtualTimer {
  readonly at: number;
  readonly task: () => void;
}

/** A queued task that pauses the clock, once it is next in line, until real I/O has finished. */
interface IoWait {
  readonly done: Promise<unknown>;
  readonly resume: () => void;
}

/** Timers that are kept outside a `VirtualClock`, and that it runs among its own. */
export interface TimerQueue {
  /** The virtual time of the earliest timer, or Infinity. */
  nextAt(): number;
  runNext(): void;
  /** Called each time that virtual time moves. */
  setTime(now: number): void;
}

/** Kept out of the class, whose members are public. */
export const outsideTimers: WeakMap<VirtualClock, TimerQueue> = new WeakMap();

/** How long `until` lets virtual time run before it gives up. */
const DEFAULT_LIMIT_MS = 600_000;

/**
 * A clock that moves only in `advance(ms)` and `until(promise)`. Give the same clock to the model
 * and the NIC. Minutes of timeouts then take milliseconds, and a program takes the same steps in
 * every run.
 */
export class VirtualClock implements Clock {
  #now = 0;
  readonly #tasks = new Fifo<(() => void) | IoWait>();
  readonly #finished = new WeakSet<IoWait>();
  /** The pending timers, sorted by expiry time and then by creation order. */
  readonly #timers: VirtualTimer[] = [];

  /** The number of timers and deferred tasks that have not run yet. */
  get pending(): number {
    return this.#timers.length + this.#tasks.length;
  }

  /** Returns the virtual time in ms, which starts at 0. */
  now(): number {
    return this.#now;
  }

  /**
   * Schedules `task` to run after `ms` of virtual time, and returns a handle for `clearTimeout`.
   */
  setTimeout(task: () => void, ms: number): unknown {
    const timer = { at: this.#now + Math.max(0, ms), task };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
    return timer;
  }

  /** Cancels a timer. It does nothing if the timer has already run. */
  clearTimeout(handle: unknown): void {
    const index = this.#timers.indexOf(handle as VirtualTimer);
    if (index >= 0) this.#timers.splice(index, 1);
  }

  /** Queues `task` to run before any timer, with no time passing, when the clock next runs. */
  defer(task: () => void): void {
    this.#tasks.push(task);
  }

  /**
   * Waits for real I/O, such as a file read. The clock pauses until the promise settles, so the
   * result comes at the same point of every run. The promise must not itself wait for this clock.
   */
  waitFor<T>(promise: PromiseLike<T>): Promise<T> {
    const done = Promise.allSettled([promise]);
    return new Promise((resolve) => this.#tasks.push({ done, resume: () => resolve(promise) }));
  }

  /**
   * Moves the clock forward by `ms`, and runs every task and timer that comes due. With 0, the
   * default, it runs only the tasks and timers that are due now.
   */
  async advance(ms = 0): Promise<void> {
    const end = this.#now + ms;
    do await this.#readyToStep();
    while (this.#step(end));
    this.#moveTo(end);
  }

  /**
   * Runs the clock until `promise` settles, and resolves or rejects as the promise does. Rejects
   * with `hung` if nothing settles the promise within `limitMs` of virtual time (default: 600,000).
   */
  async until<T>(promise: PromiseLike<T>, limitMs = DEFAULT_LIMIT_MS): Promise<T> {
    const end = this.#now + limitMs;
    let settled = false;
    const note = (): void => void (settled = true);
    promise.then(note, note);
    for (;;) {
      await this.#readyToStep();
      if (settled) return promise;
      if (!this.#step(end)) break;
    }
    throw new GvnicError('hung', `Nothing settled the promise in ${limitMs} ms of virtual time.`);
  }

  #readyToStep(): Promise<unknown> {
    return new Promise((resolve) => {
      // Wait one turn of the event loop, so that every ready promise callback has run.
      const checkReady = (): void => {
        const next = this.#tasks.peek();
        if (typeof next !== 'object' || this.#finished.has(next)) return resolve(undefined);
        void next.done.then(() => (this.#finished.add(next), systemClock.defer(checkReady)));
      };
      systemClock.defer(checkReady);
    });
  }

  #step(end: number): boolean {
    const task = this.#tasks.shift() ?? this.#takeTimer(end);
    if (typeof task === 'object') task.resume();
    else task?.();
    return task !== undefined;
  }

  /** Moves time on to the earliest timer that is due by `end`, and returns its callback. */
  #takeTimer(end: number): (() => void) | undefined {
    const outside = outsideTimers.get(this);
    const [ownAt, outsideAt] = [this.#timers[0]?.at ?? Infinity, outside?.nextAt() ?? Infinity];
    const at = Math.min(ownAt, outsideAt);
    if (at > end || at === Infinity) return undefined;
    this.#moveTo(at);
    return outsideAt < ownAt ? () => outside!.runNext() : this.#timers.shift()!.task;
  }

  #moveTo(now: number): void {
    this.#now = now;
    outsideTimers.get(this)?.setTime(now);
  }
}
