import type { Clock } from './clock.js';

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
