// Checksum offload for frames that are written straight into a TX ring's buffers. Such a frame has
// its descriptor before it has its bytes, so the offload is added once the frame is written.
import {
  fillChecksums,
  fillIpChecksum,
  pseudoHeaderSum,
  transportChecksumOffset,
} from '../../packet/checksum.js';
import { Layers } from '../../packet/layers.js';
import { checksumProblem, deviceCanSum, invalidFrame } from './frames.js';
import { NO_ROOM, type SendCallback, type TxRing } from './rings.js';

const WORDS = 4;
const layers = new Layers();

/** The frames of one burst that want their checksums filled in. It is reused for each burst. */
export class ChecksumRequests {
  /** For each frame: its first descriptor's slot, its offset and length, and `mustApply`. */
  readonly #words: number[] = [];
  #used = 0;

  /** Reserves as `ring.reserve` does. With `mustApply`, `apply` throws for an unsuitable frame. */
  reserve(ring: TxRing, length: number, mustApply: boolean, callback?: SendCallback): number {
    const slot = ring.nextSlot;
    const offset = ring.reserve(length, callback);
    if (offset === NO_ROOM) return offset;
    const words = this.#words;
    words[this.#used++] = slot;
    words[this.#used++] = offset;
    words[this.#used++] = length;
    words[this.#used++] = Number(mustApply);
    return offset;
  }

  /** Asks the device for each frame's checksum, or computes it if the device cannot. */
  apply(ring: TxRing): void {
    const words = this.#words;
    const { bytes, view } = ring.memory;
    for (let at = 0; at < this.#used; at += WORDS) {
      const start = words[at + 1]!;
      const length = words[at + 2]!;
      const problem = checksumProblem(layers.parse(bytes, start, length));
      if (problem !== undefined) {
        if (words[at + 3]) throw invalidFrame(problem);
      } else if (deviceCanSum(bytes, start, length, layers)) {
        const { l4 } = layers;
        const field = transportChecksumOffset(layers);
        fillIpChecksum(bytes, layers, start);
        view.setUint16(start + l4 + field, pseudoHeaderSum(bytes, start, layers, length - l4));
        ring.offloadChecksum(words[at]!, l4, field);
      } else fillChecksums(bytes, layers, start);
    }
  }

  clear(): void {
    this.#used = 0;
  }
}
