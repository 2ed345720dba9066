import type { Format } from '../../protocol/formats.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { ResolvedConfig } from '../control/config.js';
import { PageTable, type DmaHeap, type DmaRegion } from './dma.js';
import type { CreditView } from '../datapath/ring-view.js';

/**
 * A FIFO free list of the ids from 0 to `size - 1`. Each id stays free as long as possible before
 * reuse, so a stale completion is likely to name a free id, and be ignored.
 */
export class IdQueue {
  readonly #ids: Int32Array;
  readonly #mask: number;
  #head = 0;
  #count: number;

  constructor(size: number) {
    const length = 2 ** Math.ceil(Math.log2(size));
    this.#ids = new Int32Array(length);
    for (let id = 0; id < size; id++) this.#ids[id] = id;
    this.#mask = length - 1;
    this.#count = size;
  }

  get count(): number {
    return this.#count;
  }

  /** Takes the oldest free id. The caller must have checked that `count` is not 0. */
  take(): number {
    const id = this.#ids[this.#head]!;
    this.#head = (this.#head + 1) & this.#mask;
    this.#count--;
    return id;
  }

  /** Takes up to `most` ids, as a view of the free list that is valid until the next `give`. */
  takeRun(most: number): Int32Array {
    const start = this.#head;
    const count = Math.min(most, this.#count, this.#ids.length - start);
    this.#head = (start + count) & this.#mask;
    this.#count -= count;
    return this.#ids.subarray(start, start + count);
  }

  give(id: number): void {
    this.#ids[(this.#head + this.#count++) & this.#mask] = id;
  }

  giveAll(ids: Int32Array, count: number): void {
    const own = this.#ids;
    const mask = this.#mask;
    const tail = this.#head + this.#count;
    for (let index = 0; index < count; index++) own[(tail + index) & mask] = ids[index]!;
    this.#count += count;
  }
}

/**
 * The RX buffers of one queue, identified by index. A pool outlives its ring, so that a burst which
 * the application retains stays intact after a reset, and still counts against the pool's size.
 */
export class BufferPool {
  readonly region: DmaRegion;
  readonly pages: PageTable;
  /** The size of each buffer in bytes, a power of two. */
  readonly bufferSize: number;
  readonly bufferShift: number;
  readonly size: number;
  readonly free: IdQueue;
  /** Each buffer's address as a descriptor holds it: the low 32 bits, then the high 32 bits. */
  readonly addresses: Int32Array;
  readonly #maxTxRefs: number;
  /** Each buffer's reference count, minus one. */
  readonly #extraRefs: Int32Array;
  #txRefs = 0;

  constructor(region: DmaRegion, bufferSize: number, addressing: 'bus' | 'offset') {
    this.region = region;
    this.pages = new PageTable(region, addressing);
    this.bufferSize = bufferSize;
    this.bufferShift = Math.log2(bufferSize) | 0;
    this.size = region.bytes.length / bufferSize;
    this.free = new IdQueue(this.size);
    this.addresses = new Int32Array(2 * this.size);
    for (let id = 0; id < this.size; id++) {
      this.addresses[2 * id] = this.pages.low(id * bufferSize);
      this.addresses[2 * id + 1] = this.pages.high(id * bufferSize);
    }
    this.#maxTxRefs = addressing === 'bus' ? this.size >> 1 : 0;
    this.#extraRefs = new Int32Array(this.size);
  }

  /** Whether TX may hold another buffer. Half are kept back, so stalled TX cannot starve RX. */
  get canShareWithTx(): boolean {
    return this.#txRefs < this.#maxTxRefs;
  }

  /** Adds a TX queue's reference to a buffer that is already in use. */
  addTxRef(id: number): void {
    this.#extraRefs[id]!++;
    this.#txRefs++;
  }

  dropTxRef(id: number): void {
    this.#txRefs--;
    this.release(id);
  }

  /** Drops one reference to a buffer, and frees the buffer if that was the last. */
  release(id: number): void {
    if (this.#extraRefs[id] === 0) this.free.give(id);
    else this.#extraRefs[id]!--;
  }

  releaseAll(ids: Int32Array, count: number): void {
    if (this.#txRefs === 0) this.free.giveAll(ids, count);
    else for (let index = 0; index < count; index++) this.release(ids[index]!);
  }

  /** True if neither the device nor the application holds any of the pool's buffers. */
  get idle(): boolean {
    return this.free.count === this.size;
  }

  inspect(): CreditView {
    return { unit: 'buffers', size: this.size, free: this.free.count };
  }
}

/** Keeps RX buffers from being reposted while a TX ring sends from them. Indexed by slot or tag. */
export class ZeroCopyRefs {
  readonly #pools: (BufferPool | undefined)[];
  readonly #ids: Int32Array;
  #count = 0;

  constructor(slots: number) {
    this.#pools = Array<undefined>(slots).fill(undefined);
    this.#ids = new Int32Array(slots);
  }

  take(slot: number, pool: BufferPool, offset: number): void {
    const id = offset >> pool.bufferShift;
    pool.addTxRef(id);
    this.#pools[slot] = pool;
    this.#ids[slot] = id;
    this.#count++;
  }

  release(slot: number): void {
    const pool = this.#count === 0 ? undefined : this.#pools[slot];
    if (pool === undefined) return;
    this.#count--;
    this.#pools[slot] = undefined;
    pool.dropTxRef(this.#ids[slot]!);
  }
}

/** GQI-QPL descriptors hold offsets into the page list. All others hold bus addresses. */
export function addressingOf(format: Format): 'bus' | 'offset' {
  return format === 'gqi-qpl' ? 'offset' : 'bus';
}

/** The RX buffer pools of one NIC. An unused pool is kept while a burst in it is retained. */
export class BufferPools {
  readonly #heap: DmaHeap;
  readonly #isHeldByWorker: (address: number) => boolean;
  /** Keyed by queue, thread and layout. A worker tracks the free buffers of its pools itself. */
  readonly #pools = new Map<string, BufferPool>();

  constructor(heap: DmaHeap, isHeldByWorker: (address: number) => boolean) {
    this.#heap = heap;
    this.#isHeldByWorker = isHeldByWorker;
  }

  /**
   * Returns a pool for each queue. A queue that returns to an earlier layout gets its old pool
   * back, so retained bursts keep at most one pool of each size, however often the settings change.
   */
  forQueues(
    { format, queues, rxPages, rxBufferSize }: ResolvedConfig,
    owners: readonly (number | undefined)[],
  ): BufferPool[] {
    const keys = Array.from({ length: queues }, (_, queue) =>
      [queue, owners[queue], format, rxPages, rxBufferSize].join(),
    );
    for (const [key, pool] of this.#pools) {
      if (keys.includes(key) || !pool.idle || this.#isHeldByWorker(pool.region.address)) continue;
      pool.region.free();
      this.#pools.delete(key);
    }
    return keys.map((key) => {
      if (!this.#pools.has(key)) {
        const region = this.#heap.allocate(rxPages * PAGE_SIZE, 'any');
        this.#pools.set(key, new BufferPool(region, rxBufferSize, addressingOf(format)));
      }
      return this.#pools.get(key)!;
    });
  }

  at(address: number): BufferPool {
    return [...this.#pools.values()].find(({ region }) => region.address === address)!;
  }
}
