import { systemClock, type Clock } from '../../util/clock.js';
import type { CapturedFrame } from '../../net/capture/index.js';
import { Gaps } from './gaps.js';

/** Packets or megabits a second, or the capture's own timing at some multiple of its speed. */
export type Pace =
  | { readonly rate: number }
  | { readonly mbps: number }
  | { readonly speed: number; readonly maxGapMs?: number | undefined };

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
  #gaps = new Gaps();
  #lastLength = 0;

  constructor(pace: Pace, signal: AbortSignal, clock: Clock = systemClock) {
    this.#pace = pace;
    this.#signal = signal;
    this.#clock = clock;
  }

  /** A capture starts, or starts over, with no gap. */
  rewind(): void {
    this.#gaps = new Gaps();
  }

  /** Returns early if the signal aborts. */
  async waitFor(frame: CapturedFrame): Promise<void> {
    const now = this.#clock.now();
    const gap = this.#gapBefore(frame);
    const planned = this.#due === undefined ? now : this.#due + gap;
    const due = (this.#due = now - planned > MAX_LATE_MS ? now : planned);
    for (let left = due - now; left > 0 && !this.#signal.aborted; left = due - this.#clock.now()) {
      await this.#sleep(Math.min(Math.ceil(left), MAX_TIMER_MS));
    }
  }

  #gapBefore(frame: CapturedFrame): number {
    const pace = this.#pace;
    if ('rate' in pace) return 1000 / pace.rate;
    if ('speed' in pace)
      return Math.min(this.#gaps.before(frame) / pace.speed, pace.maxGapMs ?? Infinity);
    // The time that the frame before this one takes on a wire of that speed.
    const bits = this.#lastLength * 8;
    this.#lastLength = frame.data.length;
    return bits / (pace.mbps * 1000);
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
