/** The source of time and timers. Replace it to run the driver and the model on virtual time. */
export interface Clock {
  /** Returns the time in milliseconds since some fixed moment. */
  now(): number;
  /** Runs `task` once after `ms` milliseconds. Returns a handle for `clearTimeout`. */
  setTimeout(task: () => void, ms: number): unknown;
  /** Cancels the timer that `setTimeout` returned `handle` for. */
  clearTimeout(handle: unknown): void;
  /** Runs `task` on the next turn of the event loop, with no time passing. */
  defer(task: () => void): void;
}

/** Stands in for `setImmediate` in browsers, where `setTimeout(0)` can be clamped to 4 ms. */
function deferByMessage(): (task: () => void) => void {
  const tasks: (() => void)[] = [];
  const { port1, port2 } = new MessageChannel();
  port1.addEventListener('message', () => tasks.shift()?.());
  port1.start();
  return (task) => {
    tasks.push(task);
    port2.postMessage(0);
  };
}

// Captured at load, so that `defer` keeps working when an application installs fake timers.
const deferToNextTurn = typeof setImmediate === 'function' ? setImmediate : deferByMessage();

export const systemClock: Clock = {
  now: () => performance.now(),
  setTimeout: (task, ms) => setTimeout(task, ms),
  clearTimeout: (handle) => clearTimeout(handle as number),
  defer: (task) => deferToNextTurn(task),
};

/** A timer whose deadline often moves. Setting the same deadline again costs nothing. */
export class Alarm {
  readonly #clock: Clock;
  readonly #onDeadline: (at: number) => void;
  #deadline = Infinity;
  #timer: unknown;

  constructor(clock: Clock, onDeadline: (at: number) => void) {
    this.#clock = clock;
    this.#onDeadline = onDeadline;
  }

  /** Sets the deadline, in the milliseconds of `Clock.now`. `Infinity` cancels the timer. */
  set(at: number): void {
    if (at !== this.#deadline) this.#reschedule(at);
  }

  #reschedule(at: number): void {
    if (this.#deadline !== Infinity) this.#clock.clearTimeout(this.#timer);
    this.#deadline = at;
    if (at === Infinity) return;
    const onDeadline = (): void => {
      this.#deadline = Infinity;
      this.#onDeadline(at);
    };
    this.#timer = this.#clock.setTimeout(onDeadline, Math.max(0, at - this.#clock.now()));
  }
}
