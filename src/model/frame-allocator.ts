import { CACHE_LINE, roundUp, type Memory } from '../util/bytes.js';
import { checkInteger } from '../util/checks.js';
import { MAX_TSO_FRAME } from '../packet/tso.js';
import { DMA_AREA, WORK_AREA_BYTES } from './simd/layout.js';
import { wireFrameOf, type WireFrame } from './wire.js';

/** Makes a wire's frames in a shared kernel's memory. Without one, or once it is full, in arrays. */
export class FrameAllocator {
  readonly #memory: Memory | undefined;
  #free = WORK_AREA_BYTES;

  constructor(memory: Memory | undefined) {
    this.#memory = memory;
  }

  allocate(length: number): WireFrame {
    checkInteger('The length of a frame', length, 1, MAX_TSO_FRAME);
    const [memory, offset] = [this.#memory, this.#free];
    if (memory === undefined || offset + length > DMA_AREA)
      return wireFrameOf(new Uint8Array(length));
    this.#free += roundUp(length, CACHE_LINE) | 0;
    return { memory, offset, length };
  }
}
