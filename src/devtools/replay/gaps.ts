import type { CapturedFrame } from '../../capture/reader.js';

export type PacketTime = Pick<CapturedFrame, 'seconds' | 'nanoseconds'>;

/** Timestamps in a multi-queue capture can step back a little. A larger step is a clock jump. */
const MAX_REORDER_MS = 100;

/** Computes the gaps between the packets of one capture, whose timestamps may go backwards. */
export class PacketGaps {
  /** The first packet's second. Times are relative to it, as a double cannot hold ns since 1970. */
  #origin: number | undefined;
  /** The latest time since the clock last jumped back. */
  #latest = -Infinity;
  /** The highest time in the capture so far. */
  #peak = -Infinity;

  /** Returns the gap between this packet and the previous one, in milliseconds. */
  msBefore({ seconds, nanoseconds }: PacketTime): number {
    const first = this.#origin === undefined;
    const time = (seconds - (this.#origin ??= seconds)) * 1000 + nanoseconds / 1e6;
    // A merged capture may alternate between two clocks. Measuring from `#peak` avoids waiting out
    // their offset at every switch.
    const gap = time - (time >= this.#peak ? this.#peak : this.#latest);
    if (gap > 0 || gap < -MAX_REORDER_MS || time === this.#peak) this.#latest = time;
    this.#peak = Math.max(this.#peak, time);
    return first ? 0 : Math.max(gap, 0);
  }
}
