import { memoryOf, type Memory } from './bytes.js';
import { copyBytes } from './copy.js';

const SLAB_BYTES = 32 * 1024;

// Transferring a slab's buffer would detach every packet in it. Node marks its Buffer pool too.
const markUntransferable =
  globalThis.process?.getBuiltinModule?.('node:worker_threads').markAsUntransferable;

/** A bump allocator for packet copies, far cheaper than an ArrayBuffer each. It reuses no bytes. */
export class Slab {
  #buffer = new ArrayBuffer(0);
  #memory = memoryOf(new Uint8Array(0));
  /** Bytes used in the current buffer. It starts full, so that the first use allocates a buffer. */
  #used = SLAB_BYTES;
  readonly #onBuffer: ((buffer: ArrayBuffer) => void) | undefined;

  /** `onBuffer` is called with each new ArrayBuffer, whether it holds many copies or just one. */
  constructor(onBuffer?: (buffer: ArrayBuffer) => void) {
    this.#onBuffer = onBuffer;
  }

  /** The buffer and offset at which the next short copy would start. */
  get position(): { buffer: ArrayBuffer; offset: number } {
    return { buffer: this.#buffer, offset: this.#used };
  }

  copy(bytes: Uint8Array): Uint8Array {
    const copy = this.carve(bytes.length);
    copy.set(bytes);
    return copy;
  }

  copyRange(memory: Memory, offset: number, length: number): Uint8Array {
    if (length > SLAB_BYTES / 2) return this.copy(memory.bytes.subarray(offset, offset + length));
    if (this.#used + length >= SLAB_BYTES) this.#startNewBuffer();
    copyBytes(this.#memory, this.#used, memory, offset, length);
    return this.#takeBytes(length);
  }

  /** Allocates `length` zeroed bytes. */
  carve(length: number): Uint8Array {
    if (length > SLAB_BYTES / 2) return new Uint8Array(this.#allocate(length));
    if (this.#used + length >= SLAB_BYTES) this.#startNewBuffer();
    return this.#takeBytes(length);
  }

  #startNewBuffer(): void {
    this.#buffer = this.#allocate(SLAB_BYTES);
    this.#memory = memoryOf(new Uint8Array(this.#buffer));
    this.#used = 0;
    markUntransferable?.(this.#buffer);
  }

  #takeBytes(length: number): Uint8Array {
    const bytes = new Uint8Array(this.#buffer, this.#used, length);
    this.#used += (length + 7) & ~7;
    return bytes;
  }

  #allocate(length: number): ArrayBuffer {
    const buffer = new ArrayBuffer(length);
    this.#onBuffer?.(buffer);
    return buffer;
  }
}
