/** Time and scheduling. Replace it to run the driver and the model on virtual time. */
export interface Clock {
  /** Milliseconds since some fixed moment. */
  now(): number;
  setTimeout(task: () => void, ms: number): unknown;
  clearTimeout(handle: unknown): void;
  /** Runs `task` on the next turn of the event loop, with no time passing. */
  defer(task: () => void): void;
}

/** Browsers lack `setImmediate` and clamp zero timeouts to 4 ms; a message has no such delay. */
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

// Bound once: yielding is not a delay, so it keeps working when an application replaces timers.
const yieldThen = typeof setImmediate === 'function' ? setImmediate : deferByMessage();

export const systemClock: Clock = {
  now: () => performance.now(),
  setTimeout: (task, ms) => setTimeout(task, ms),
  clearTimeout: (handle) => clearTimeout(handle as number),
  defer: (task) => yieldThen(task),
};

/** One timer, for a moment that keeps changing. Setting it to the same moment again costs nothing. */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: (at: number) => void;
  #at = Infinity;
  #timer: unknown;

  constructor(clock: Clock, ring: (at: number) => void) {
    this.#clock = clock;
    this.#ring = ring;
  }

  /** On the clock's time. `Infinity` turns it off. */
  set(at: number): void {
    if (at !== this.#at) this.#move(at);
  }

  #move(at: number): void {
    if (this.#at !== Infinity) this.#clock.clearTimeout(this.#timer);
    this.#at = at;
    if (at === Infinity) return;
    const ring = (): void => {
      this.#at = Infinity;
      this.#ring(at);
    };
    this.#timer = this.#clock.setTimeout(ring, Math.max(0, at - this.#clock.now()));
  }
}
