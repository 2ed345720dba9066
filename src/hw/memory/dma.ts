// `memory` manages DMA memory. Start here, with the heap. buffer-pool.ts has the RX buffers, which
// outlive a reset.
import { roundUp, viewOf, type Memory } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { HUGEPAGE_SIZE, type DmaBlock, type PciFunction } from '../bus.js';

/** Page-aligned DMA memory. Its bus addresses are contiguous only if it fits in one hugepage. */
export interface DmaRegion extends Memory {
  readonly address: number;
  readonly addressOf: (offset: number) => number;
  free(): void;
}

/** A description of a `DmaRegion` that can be sent to another thread. */
export interface SharedRegion {
  readonly address: number;
  readonly block: bigint | Uint8Array;
  readonly blockLength: number;
  readonly addresses: readonly number[];
  readonly start: number;
  readonly length: number;
}

/** Builds a region over `block`, the calling thread's view of a DMA block. `free` does nothing. */
export function regionOf(
  { addresses, start, length }: Pick<SharedRegion, 'addresses' | 'start' | 'length'>,
  block: Uint8Array,
): DmaRegion {
  const bytes = block.subarray(start, start + length);
  const addressOf = (offset: number): number =>
    addresses[Math.floor((start + offset) / HUGEPAGE_SIZE)]! + ((start + offset) % HUGEPAGE_SIZE);
  return { bytes, view: viewOf(bytes), address: addressOf(0), addressOf, free() {} };
}

interface Arena {
  readonly block: DmaBlock;
  usedBytes: number;
  liveRegions: number;
}

interface Extent {
  readonly arena: Arena;
  readonly start: number;
  readonly size: number;
}

/** Rounds a size up to one of a few classes, so that a bring-up can reuse what the last freed. */
function sizeClass(bytes: number): number {
  if (bytes > HUGEPAGE_SIZE) return roundUp(bytes, HUGEPAGE_SIZE);
  return Math.max(PAGE_SIZE, 2 ** Math.ceil(Math.log2(bytes)));
}

/** Whether `part` starts within `whole`. Blocks may be views of one buffer. */
function contains(whole: Uint8Array, part: Uint8Array): boolean {
  const start = part.byteOffset - whole.byteOffset;
  return part.buffer === whole.buffer && start >= 0 && start < whole.length;
}

/** Allocates regions from hugepage blocks, and recycles them, as mapping costs system calls. */
export class DmaHeap {
  readonly #bus: PciFunction;
  #arenas: Arena[] = [];
  #freeExtents: Extent[] = [];
  readonly #regions = new Map<number, DmaRegion>();

  constructor(bus: PciFunction) {
    this.#bus = bus;
  }

  /** The total bytes allocated from the bus, whether in use or not. */
  get size(): number {
    return this.#arenas.reduce((sum, { block }) => sum + block.bytes.length, 0);
  }

  /** Pass `'any'` to skip zeroing. That suits packet buffers, which are written before any read. */
  allocate(length: number, contents: 'zeroed' | 'any' = 'zeroed'): DmaRegion {
    const size = sizeClass(length);
    const freeIndex = this.#freeExtents.findIndex((extent) => extent.size === size);
    const extent =
      freeIndex < 0 ? this.#newExtent(size) : this.#freeExtents.splice(freeIndex, 1)[0]!;
    const { arena, start } = extent;
    const { bytes, view, address, addressOf } = regionOf(
      { addresses: arena.block.addresses, start, length },
      arena.block.bytes,
    );
    if (freeIndex >= 0 && contents === 'zeroed') bytes.fill(0);
    arena.liveRegions++;

    let live = true;
    const free = (): void => {
      if (!live) return;
      live = false;
      this.#regions.delete(region.address);
      arena.liveRegions--;
      this.#freeExtents.push(extent);
    };
    const region = { bytes, view, address, addressOf, free };
    this.#regions.set(region.address, region);
    return region;
  }

  /** Returns the allocated region that starts at the bus address `address`. */
  regionAt(address: number): DmaRegion {
    return this.#regions.get(address)!;
  }

  /** Describes a region for another thread, and also returns this thread's view of its block. */
  share(address: number): { region: SharedRegion; block: Uint8Array } {
    const { bytes } = this.regionAt(address);
    const { block } = this.#arenas.find((arena) => contains(arena.block.bytes, bytes))!;
    const region = {
      address,
      block: block.pointer ?? block.bytes,
      blockLength: block.bytes.length,
      addresses: block.addresses,
      start: bytes.byteOffset - block.bytes.byteOffset,
      length: bytes.length,
    };
    return { region, block: block.bytes };
  }

  /** Frees each DMA block that has no region in use. */
  trim(): void {
    this.#release((arena) => arena.liveRegions === 0);
  }

  /** Frees every DMA block. Call this only after the device has confirmed its reset. */
  close(): void {
    this.#regions.clear();
    this.#release(() => true);
  }

  #release(unwanted: (arena: Arena) => boolean): void {
    for (const arena of this.#arenas.filter(unwanted)) arena.block.free();
    this.#freeExtents = this.#freeExtents.filter(({ arena }) => !unwanted(arena));
    this.#arenas = this.#arenas.filter((arena) => !unwanted(arena));
  }

  #newExtent(size: number): Extent {
    let arena = this.#arenas.find(({ block, usedBytes }) => usedBytes + size <= block.bytes.length);
    if (arena === undefined) {
      // The layout has changed, and blocks kept for the old one could leave no room for the new.
      this.trim();
      const block = this.#bus.allocate(Math.ceil(size / HUGEPAGE_SIZE));
      arena = { block, usedBytes: 0, liveRegions: 0 };
      this.#arenas.push(arena);
    }
    arena.usedBytes += size;
    return { arena, start: arena.usedBytes - size, size };
  }
}

/** The memory of one bring-up, freed as a whole once the device has confirmed its reset. */
export class DmaScope {
  readonly #heap: DmaHeap;
  #regions: Set<DmaRegion> | undefined = new Set();

  constructor(heap: DmaHeap) {
    this.#heap = heap;
  }

  allocate(length: number, contents?: 'zeroed' | 'any'): DmaRegion {
    if (this.#regions === undefined) throw new GvnicError('device-reset', 'The device was reset.');
    const region = this.#heap.allocate(length, contents);
    this.#regions.add(region);
    return region;
  }

  free(region: DmaRegion): void {
    this.#regions?.delete(region);
    region.free();
  }

  /** Abandons the scope's regions, so that they are not reused until the heap is closed. */
  leak(): void {
    this.#regions = undefined;
  }

  close(): void {
    for (const region of this.#regions ?? []) region.free();
    this.#regions = undefined;
  }
}

/**
 * The descriptor address of each page of a region, as two 32-bit halves, because V8 would allocate
 * a 64-bit address on the heap. Pages are aligned, so adding an offset within one never carries.
 */
export class PageTable {
  readonly #high: Int32Array;
  readonly #low: Int32Array;

  constructor(region: DmaRegion, addressing: 'bus' | 'offset') {
    const addresses = pageAddresses(region);
    this.#high = new Int32Array(addresses.length);
    this.#low = new Int32Array(addresses.length);
    for (let page = 0; page < addresses.length; page++) {
      const address = addressing === 'bus' ? addresses[page]! : page * PAGE_SIZE;
      this.#high[page] = address / 2 ** 32;
      this.#low[page] = address;
    }
  }

  high(offset: number): number {
    return this.#high[offset >> 12]!;
  }

  low(offset: number): number {
    return this.#low[offset >> 12]! | (offset & 0xfff);
  }
}

export function pageAddresses(region: DmaRegion): Float64Array {
  const addresses = new Float64Array(Math.ceil(region.bytes.length / PAGE_SIZE));
  for (let page = 0; page < addresses.length; page++)
    addresses[page] = region.addressOf(page * PAGE_SIZE);
  return addresses;
}
