import { memoryOf, type Memory } from './bytes.js';
import { copyBytes } from './copy.js';

const SLAB_BYTES = 32 * 1024;

// Transferring one packet's buffer would empty its neighbours. Node guards its own pool this way.
const guard = globalThis.process?.getBuiltinModule?.('node:worker_threads').markAsUntransferable;

/** Copies that are never reused, cut from larger buffers: one buffer each would cost far more. */
export class Slab {
  #buffer = new ArrayBuffer(0);
  #memory = memoryOf(new Uint8Array(0));
  /** It starts as if full, so that the first use makes a buffer. */
  #used = SLAB_BYTES;
  readonly #onBuffer: ((buffer: ArrayBuffer) => void) | undefined;

  /** `onBuffer` is told of each new buffer, shared or not. */
  constructor(onBuffer?: (buffer: ArrayBuffer) => void) {
    this.#onBuffer = onBuffer;
  }

  /** Where the next short copy would start. */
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
    if (this.#used + length >= SLAB_BYTES) this.#renew();
    copyBytes(this.#memory, this.#used, memory, offset, length);
    return this.#cut(length);
  }

  /** Zeroed bytes. */
  carve(length: number): Uint8Array {
    if (length > SLAB_BYTES / 2) return new Uint8Array(this.#allocate(length));
    if (this.#used + length >= SLAB_BYTES) this.#renew();
    return this.#cut(length);
  }

  #renew(): void {
    this.#buffer = this.#allocate(SLAB_BYTES);
    this.#memory = memoryOf(new Uint8Array(this.#buffer));
    this.#used = 0;
    guard?.(this.#buffer);
  }

  #cut(length: number): Uint8Array {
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
