// --keep-times: what comes back is dated as the packet that it was sent from.
import { Fifo } from '../../util/fifo.js';
import type { Time } from './gaps.js';

/** A pcapng can hold times that we cannot write. */
const MAX_SECONDS = 0xffff_ffff;

interface Expected extends Time {
  frames: number;
}

/** A frame carries no mark of where it came from, so only its place in line can tell. */
export class OriginalTimes {
  readonly #expected = new Fifo<Expected>();

  /** A packet is about to be sent, and will come back as so many frames. */
  expect({ seconds, nanoseconds }: Time, frames: number): void {
    this.#expected.push({ seconds: writableSeconds(seconds), nanoseconds, frames });
  }

  /** For the frame that has just come back. */
  next(): Time {
    while (this.#expected.peek()!.frames === 0) this.#expected.shift();
    const expected = this.#expected.peek()!;
    expected.frames--;
    return expected;
  }
}

export function writableSeconds(seconds: number): number {
  return Math.min(Math.max(seconds, 0), MAX_SECONDS);
}
