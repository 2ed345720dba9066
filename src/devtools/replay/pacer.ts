import type { CapturedFrame } from '../../capture/reader.js';
import { systemClock, type Clock } from '../../util/clock.js';
import { PacketGaps } from './gaps.js';

/** A replay's speed: packets a second, megabits a second, or a multiple of the original timing. */
export type Pace = {
  /** Busy-waits for the last moments before each packet, which occupies a core. */
  readonly precise?: boolean | undefined;
} & (
  | { readonly rate: number }
  | { readonly mbps: number }
  | { readonly speed: number; readonly maxGapMs?: number | undefined }
);

/** A packet later than this, as after a reset, shifts the schedule: catching up would flood. */
const MAX_LATE_MS = 100;
/** With `precise`, timers stop this long before a packet is due, since they can fire late. */
const TIMER_MARGIN_MS = 2;
/** With `precise`, the busy-wait starts this early, since an event loop turn can take as long. */
const TURN_MARGIN_MS = 0.06;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Delays each packet until it is due. Times count from the start, so late timers do not add up. */
export class Pacer {
  readonly #pace: Pace;
  readonly #signal: AbortSignal;
  readonly #clock: Clock;
  /** When the last packet was due, on the clock. */
  #due: number | undefined;
  #gaps = new PacketGaps();
  #lastLength = 0;

  constructor(pace: Pace, signal: AbortSignal, clock: Clock = systemClock) {
    this.#pace = pace;
    this.#signal = signal;
    this.#clock = clock;
  }

  /** Call this when a capture starts or repeats. With original timing, no gap precedes it. */
  rewind(): void {
    this.#gaps = new PacketGaps();
  }

  /** Works out when a frame is due, and returns true if the caller must `wait` for that time. */
  schedule(frame: CapturedFrame): boolean {
    const now = this.#clock.now();
    const gap = this.#gapBefore(frame);
    const planned = this.#due === undefined ? now : this.#due + gap;
    this.#due = now - planned > MAX_LATE_MS ? now : planned;
    return this.#due > now;
  }

  /** Waits until the last scheduled frame is due. Returns early if the signal aborts. */
  async wait(): Promise<void> {
    const clock = this.#clock;
    const due = this.#due!;
    const isAhead = (by: number): boolean => due - clock.now() > by && !this.#signal.aborted;
    const margin = this.#pace.precise ? TIMER_MARGIN_MS : 0;
    while (isAhead(margin))
      await this.#sleep(Math.min(Math.ceil(due - margin - clock.now()), MAX_TIMER_MS));
    if (!this.#pace.precise) return;
    // Yield to the event loop at least once, so that the device can send the previous frame.
    do await new Promise<void>((resolve) => clock.defer(resolve));
    while (isAhead(TURN_MARGIN_MS));
    while (clock.now() < due && !this.#signal.aborted);
  }

  #gapBefore(frame: CapturedFrame): number {
    const pace = this.#pace;
    if ('rate' in pace) return 1000 / pace.rate;
    if ('speed' in pace)
      return Math.min(this.#gaps.msBefore(frame) / pace.speed, pace.maxGapMs ?? Infinity);
    // The gap is the time that the previous frame takes on a wire of that speed.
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
