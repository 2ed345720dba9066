import { copyBytes, type Memory } from './bytes.js';

const SLAB_BYTES = 32 * 1024;
/** Up to here a loop beats making a view of the source for a native copy. */
const SHORT_COPY = 128;

// Transferring one packet's buffer would empty its neighbours. Node guards its own pool this way.
const guard = globalThis.process?.getBuiltinModule?.('node:worker_threads').markAsUntransferable;

/** Copies that are never reused, cut from larger buffers: one buffer each would cost far more. */
export class Slab {
  /** Shared buffers, and those that a long copy has to itself. */
  buffersMade = 0;
  #buffer = new ArrayBuffer(0);
  #view = new DataView(this.#buffer);
  /** It starts as if full, so that the first use makes a buffer. */
  #used = SLAB_BYTES;

  copy(bytes: Uint8Array): Uint8Array {
    const copy = this.carve(bytes.length);
    copy.set(bytes);
    return copy;
  }

  copyRange(memory: Memory, offset: number, length: number): Uint8Array {
    if (length > SHORT_COPY || this.#used + length > SLAB_BYTES) {
      return this.copy(memory.bytes.subarray(offset, offset + length));
    }
    copyBytes(this.#view, this.#used, memory.view, offset, length);
    return this.carve(length);
  }

  /** Whether the next short copies will share this buffer. */
  isCurrent(buffer: ArrayBufferLike): boolean {
    return buffer === this.#buffer;
  }

  /** Zeroed bytes. */
  carve(length: number): Uint8Array {
    if (length > SLAB_BYTES / 2) {
      this.buffersMade++;
      return new Uint8Array(length);
    }
    if (this.#used === SLAB_BYTES || this.#used + length > SLAB_BYTES) {
      this.#buffer = new ArrayBuffer(SLAB_BYTES);
      this.#view = new DataView(this.#buffer);
      this.#used = 0;
      this.buffersMade++;
      guard?.(this.#buffer);
    }
    const bytes = new Uint8Array(this.#buffer, this.#used, length);
    this.#used += (length + 7) & ~7;
    return bytes;
  }
}
