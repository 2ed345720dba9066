import { systemClock, type Clock } from '../../util/clock.js';
import type { CapturedFrame } from '../../net/capture/index.js';

/** Packets a second, or the capture's own timing at some multiple of its speed. */
export type Pace = { readonly rate: number } | { readonly speed: number };

type Time = Pick<CapturedFrame, 'seconds' | 'nanoseconds'>;

/** A longer delay, as from a reset or a slow pipe, moves the schedule: catching up would flood. */
const MAX_LATE_MS = 100;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Holds each packet until its time. Times count from the start, so late timers do not add up. */
export class Pacer {
  readonly #pace: Pace;
  readonly #signal: AbortSignal;
  readonly #clock: Clock;
  /** When the last packet was due, on the clock. */
  #due: number | undefined;
  /** The latest time in this pass over the capture. */
  #latest: Time | undefined;

  constructor(pace: Pace, signal: AbortSignal, clock: Clock = systemClock) {
    this.#pace = pace;
    this.#signal = signal;
    this.#clock = clock;
  }

  /** The capture starts over, with no gap. */
  rewind(): void {
    this.#latest = undefined;
  }

  /** Returns early if the signal aborts. */
  async waitFor(time: Time): Promise<void> {
    const now = this.#clock.now();
    const gap = this.#gapBefore(time);
    const planned = this.#due === undefined ? now : this.#due + gap;
    const due = (this.#due = now - planned > MAX_LATE_MS ? now : planned);
    for (let left = due - now; left > 0 && !this.#signal.aborted; left = due - this.#clock.now()) {
      await this.#sleep(Math.min(Math.ceil(left), MAX_TIMER_MS));
    }
  }

  #gapBefore({ seconds, nanoseconds }: Time): number {
    if ('rate' in this.#pace) return 1000 / this.#pace.rate;
    const latest = (this.#latest ??= { seconds, nanoseconds });
    const ms = (seconds - latest.seconds) * 1000 + (nanoseconds - latest.nanoseconds) / 1e6;
    // Captures from several queues or interfaces step back in time.
    if (ms <= 0) return 0;
    this.#latest = { seconds, nanoseconds };
    return ms / this.#pace.speed;
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.#clock.clearTimeout(timer);
        this.#signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = this.#clock.setTimeout(wake, ms);
      this.#signal.addEventListener('abort', wake);
    });
  }
}
