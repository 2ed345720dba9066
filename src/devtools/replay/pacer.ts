import type { CapturedFrame } from '../../capture/reader.js';
import { systemClock, type Clock } from '../../util/clock.js';
import { Gaps } from './gaps.js';

/** Packets or megabits a second, or the capture's own timing at some multiple of its speed. */
export type Pace = {
  /** Watches the clock for the last moments before each packet, which keeps a core busy. */
  readonly precise?: boolean | undefined;
} & (
  | { readonly rate: number }
  | { readonly mbps: number }
  | { readonly speed: number; readonly maxGapMs?: number | undefined }
);

/** A longer delay, as from a reset or a slow pipe, moves the schedule: catching up would flood. */
const MAX_LATE_MS = 100;
/** How late a timer may be, and how long a turn of the event loop may take. */
const TIMER_MARGIN_MS = 2;
const TURN_MARGIN_MS = 0.06;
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

  /** Plans a frame's time, and returns whether that is still to come. */
  schedule(frame: CapturedFrame): boolean {
    const now = this.#clock.now();
    const gap = this.#gapBefore(frame);
    const planned = this.#due === undefined ? now : this.#due + gap;
    this.#due = now - planned > MAX_LATE_MS ? now : planned;
    return this.#due > now;
  }

  /** For the frame that was planned last. Returns early if the signal aborts. */
  async wait(): Promise<void> {
    const clock = this.#clock;
    const due = this.#due!;
    const isAhead = (by: number): boolean => due - clock.now() > by && !this.#signal.aborted;
    const margin = this.#pace.precise ? TIMER_MARGIN_MS : 0;
    while (isAhead(margin))
      await this.#sleep(Math.min(Math.ceil(due - margin - clock.now()), MAX_TIMER_MS));
    if (!this.#pace.precise) return;
    // The device needs a turn to send the frame before this one.
    do await new Promise<void>((resolve) => clock.defer(resolve));
    while (isAhead(TURN_MARGIN_MS));
    while (clock.now() < due && !this.#signal.aborted);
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
