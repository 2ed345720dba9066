// Implements --keep-times: each received frame gets the timestamp of the packet that it came from.
import { Fifo } from '../../util/fifo.js';
import type { PacketTime } from './gaps.js';

interface ExpectedPacket extends PacketTime {
  frames: number;
}

/** Matches received frames to sent packets by order alone, so none may be lost or reordered. */
export class OriginalTimes {
  readonly #expected = new Fifo<ExpectedPacket>();

  /** Records the time of a packet that is being sent, and will come back as `frames` frames. */
  expect({ seconds, nanoseconds }: PacketTime, frames: number): void {
    this.#expected.push({ seconds, nanoseconds, frames });
  }

  /** Returns the original timestamp of the frame that has just been received. */
  next(): PacketTime {
    while (this.#expected.peek()!.frames === 0) this.#expected.shift();
    const expected = this.#expected.peek()!;
    expected.frames--;
    return expected;
  }
}
