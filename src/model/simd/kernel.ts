// Loads the SIMD kernel, which assembly/rx.ts is the source of. The kernel can reach only one
// WebAssembly memory. The start of that memory is its work area, and the rest may be DMA memory.
import type { Toeplitz } from '../../packet/toeplitz.js';
import { rssHashMask } from '../../protocol/steering.js';
import type { Memory } from '../../util/bytes.js';
import { wholeMemoryOf } from '../address-space.js';
import { binaries } from './binaries.js';
import { HEADER_SLOTS, RSS_TABLE, TAIL_MASKS, TOEPLITZ_TABLE, WORK_AREA_BYTES } from './layout.js';

const WASM_PAGE = 65_536;

/** A `WebAssembly.Memory`. Node's types do not declare that namespace. */
export interface WasmMemory {
  readonly buffer: ArrayBufferLike;
}

interface KernelExports {
  readonly parse: (count: number, addresses: number, tcpPorts: number, udpPorts: number) => number;
  readonly copyAndVerify: (start: number, end: number) => void;
}

declare const WebAssembly: {
  Memory: new (limits: { initial: number; maximum: number; shared: boolean }) => WasmMemory;
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { readonly exports: KernelExports };
};

export class SimdKernel {
  readonly memory: Memory;
  readonly copyAndVerify: KernelExports['copyAndVerify'];
  readonly #parse: KernelExports['parse'];
  readonly #toeplitz: Int32Array;
  // The work area has copies of these two tables. Neither is ever changed in place.
  #hasher: Toeplitz | undefined;
  #rssTable: readonly number[] | undefined;

  constructor(memory: WasmMemory) {
    const { buffer } = memory;
    const text = atob(buffer instanceof ArrayBuffer ? binaries.unshared : binaries.shared);
    const module = new WebAssembly.Module(Uint8Array.from(text, (char) => char.charCodeAt(0)));
    const { exports } = new WebAssembly.Instance(module, { env: { memory } });
    this.memory = wholeMemoryOf(buffer);
    this.memory.bytes.fill(0xff, TAIL_MASKS, TAIL_MASKS + 32);
    this.copyAndVerify = exports.copyAndVerify;
    this.#parse = exports.parse;
    this.#toeplitz = new Int32Array(buffer, TOEPLITZ_TABLE, (HEADER_SLOTS - TOEPLITZ_TABLE) / 4);
  }

  /** Parses and steers the burst's first `count` frames. Returns how many it left `UNPARSED`. */
  parse(count: number, hasher: Toeplitz, hashTypes: number, rssTable: readonly number[]): number {
    if (hasher !== this.#hasher)
      this.#toeplitz.set(hasher.table.subarray(0, this.#toeplitz.length));
    if (rssTable !== this.#rssTable) this.memory.bytes.set(rssTable, RSS_TABLE);
    this.#hasher = hasher;
    this.#rssTable = rssTable;
    const has = (type: number): number => (hashTypes & type ? 1 : 0);
    return this.#parse(
      count,
      has(rssHashMask.ipv4),
      has(rssHashMask.tcpv4),
      has(rssHashMask.udpv4),
    );
  }
}

/**
 * Makes a memory of a fixed size, since growing one would detach its views. The system gives it
 * pages only as they are touched, but V8 reserves about 10 GiB of addresses for any such memory.
 * Returns undefined under `--jitless`, or if the address space is capped.
 */
export function createWasmMemory(bytes: number, shared: boolean): WasmMemory | undefined {
  const pages = Math.ceil(bytes / WASM_PAGE);
  return unlessUnsupported(
    () => new WebAssembly.Memory({ initial: pages, maximum: pages, shared }),
  );
}

/** Returns undefined if the engine has no SIMD, or a page's security policy forbids WebAssembly. */
export function loadKernel(memory: WasmMemory | undefined): SimdKernel | undefined {
  return memory && unlessUnsupported(() => new SimdKernel(memory));
}

let ofThisThread: { readonly kernel: SimdKernel | undefined } | undefined;

/**
 * The kernel for devices whose DMA memory it cannot reach. A thread's devices share one, because
 * each WebAssembly memory that is made brings the next full garbage collection nearer.
 */
export function threadKernel(): SimdKernel | undefined {
  return (ofThisThread ??= { kernel: loadKernel(createWasmMemory(WORK_AREA_BYTES, false)) }).kernel;
}

function unlessUnsupported<T>(create: () => T): T | undefined {
  try {
    return create();
  } catch {
    return undefined;
  }
}
