import { swap32 } from '../../../util/bytes.js';
import { GvnicError } from '../../../util/errors.js';
import { eventCounter } from '../../../protocol/admin.js';
import type { DmaRegion } from '../../memory/dma.js';

/** An event counter that the device writes by DMA. Counts are int32, so they wrap at 2^32. */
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
    // Load atomically: a DataView may read byte by byte, and so see half of an update.
    return swap32(Atomics.load(this.#word, 0));
  }
}
