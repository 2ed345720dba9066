import type { CapturedFrame } from '../../capture/reader.js';

export type Time = Pick<CapturedFrame, 'seconds' | 'nanoseconds'>;

/** Captures from several queues step back by a little. More than this is a jump of the clock. */
const REORDER_MS = 100;

/** The gaps between the packets of one capture, whose times need not rise. */
export class Gaps {
  /** Times count from here, since a double cannot hold nanoseconds since 1970. */
  #origin: number | undefined;
  /** The latest time since the clock last jumped back. */
  #latest = -Infinity;
  /** The latest time of all. */
  #peak = -Infinity;

  /** In milliseconds. */
  before({ seconds, nanoseconds }: Time): number {
    const first = this.#origin === undefined;
    const time = (seconds - (this.#origin ??= seconds)) * 1000 + nanoseconds / 1e6;
    // Where two clocks take turns, the distance between them must not be waited for at each turn.
    const gap = time - (time >= this.#peak ? this.#peak : this.#latest);
    if (gap > 0 || gap < -REORDER_MS || time === this.#peak) this.#latest = time;
    this.#peak = Math.max(this.#peak, time);
    return first ? 0 : Math.max(gap, 0);
  }
}
