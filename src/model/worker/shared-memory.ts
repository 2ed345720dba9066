import { HUGEPAGE_SIZE } from '../../hw/bus.js';
import type { HostMemory } from '../bus.js';
import { createWasmMemory, type WasmMemory } from '../simd/kernel.js';
import { DMA_AREA } from '../simd/layout.js';

/** 512 MiB is enough for 16 queue pairs with the largest rings. */
const HUGEPAGES = 256;
/** The kernel reads a vector at a time, and so may read a few bytes beyond the last frame. */
const OVERREAD_BYTES = 64;

/**
 * One driver's DMA memory, as parts of one WebAssembly memory, so that the SIMD kernel can reach
 * all of it. A block that does not fit there, or any block without WebAssembly, is a buffer of its own.
 */
export class SharedHostMemory implements HostMemory {
  readonly wasm: WasmMemory | undefined = createWasmMemory(
    DMA_AREA + HUGEPAGES * HUGEPAGE_SIZE + OVERREAD_BYTES,
    true,
  );
  readonly #hugepages = Array<'unused' | 'allocated' | 'freed'>(HUGEPAGES).fill('unused');

  allocate(size: number): Uint8Array {
    const count = size / HUGEPAGE_SIZE;
    const first = this.#firstFreeRun(count);
    if (this.wasm === undefined || first < 0) return new Uint8Array(new SharedArrayBuffer(size));
    const { buffer } = this.wasm;
    for (let hugepage = first; hugepage < first + count; hugepage++) {
      // An unused hugepage is zero already, and takes no memory until it is touched.
      if (this.#hugepages[hugepage] === 'freed')
        new Float64Array(buffer, offsetOf(hugepage), HUGEPAGE_SIZE / 8).fill(0);
      this.#hugepages[hugepage] = 'allocated';
    }
    return new Uint8Array(buffer, offsetOf(first), size);
  }

  free(bytes: Uint8Array): void {
    if (!this.holds(bytes)) return;
    const first = (bytes.byteOffset - offsetOf(0)) / HUGEPAGE_SIZE;
    this.#hugepages.fill('freed', first, first + bytes.length / HUGEPAGE_SIZE);
  }

  /** Whether `bytes` is part of the WebAssembly memory. */
  holds(bytes: Uint8Array): boolean {
    return bytes.buffer === this.wasm?.buffer;
  }

  #firstFreeRun(count: number): number {
    for (let end = 1, run = 0; end <= HUGEPAGES; end++) {
      run = this.#hugepages[end - 1] === 'allocated' ? 0 : run + 1;
      if (run === count) return end - count;
    }
    return -1;
  }
}

const offsetOf = (hugepage: number): number => DMA_AREA + hugepage * HUGEPAGE_SIZE;
