import { swap32 } from '../../../util/bytes.js';
import { GvnicError } from '../../../util/errors.js';
import { eventCounter } from '../../../protocol/admin.js';
import type { DmaRegion } from '../../memory/dma.js';

/** One of the counters that the device writes. Counts are int32, so they wrap by themselves. */
export class EventCounter {
  readonly #word: Int32Array;

  constructor({ bytes }: DmaRegion, index: number) {
    const offset = index * eventCounter.size;
    if (offset >= bytes.length) {
      throw new GvnicError(
        'device-fault',
        `The device named counter ${index}, beyond its own count.`,
      );
    }
    this.#word = new Int32Array(bytes.buffer, bytes.byteOffset + offset, 1);
  }

  read(): number {
    // A DataView may read byte by byte, and so see half of an update.
    return swap32(Atomics.load(this.#word, 0));
  }
}
