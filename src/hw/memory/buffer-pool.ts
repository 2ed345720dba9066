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
  declare private readonly ids: Int32Array;
  declare private readonly mask: number;
  // Free-running counts of the ids taken and given, modulo 2^32.
  taken = 0;
  private given = 0;

  constructor(size: number) {
    const length = 1 << Math.ceil(Math.log2(size));
    this.ids = new Int32Array(length);
    for (let id = 0; id < size; id++) this.ids[id] = id;
    this.mask = length - 1;
    this.given = size;
  }

  get count(): number {
    return (this.given - this.taken) | 0;
  }

  /** Takes the oldest free id. The caller must have checked that `count` is not 0. */
  take(): number {
    const { taken } = this;
    this.taken = (taken + 1) | 0;
    return this.ids[taken & this.mask]!;
  }

  /** Returns the id that `take` would return after `skipped` other calls. */
  peek(skipped: number): number {
    return this.ids[(this.taken + skipped) & this.mask]!;
  }

  /** Takes the `count` oldest ids, which the caller has read with `peek`. */
  skip(count: number): void {
    this.taken = (this.taken + count) | 0;
  }

  /** Gives back `count` ids at once. Each is one of `offsets`, shifted right by `shift` bits. */
  giveAll(offsets: Int32Array, count: number, shift: number): void {
    const { ids, mask, given } = this;
    for (let index = 0; index < count; index++)
      ids[(given + index) & mask] = offsets[index]! >> shift;
    this.given = (given + count) | 0;
  }

  give(id: number): void {
    const { given } = this;
    this.given = (given + 1) | 0;
    this.ids[given & this.mask] = id;
  }
}

/**
 * The RX buffers of one queue, identified by index. A pool outlives its ring, so that a burst which
 * the application retains stays intact after a reset, and still counts against the pool's size.
 */
export class BufferPool {
  declare readonly region: DmaRegion;
  declare readonly pages: PageTable;
  /** The size of each buffer in bytes, a power of two. */
  declare readonly bufferSize: number;
  declare readonly bufferShift: number;
  declare readonly size: number;
  declare readonly free: IdQueue;
  /** Each buffer's address as a descriptor holds it: the low 32 bits, then the high 32 bits. */
  declare readonly addresses: Int32Array;
  declare private readonly maxTxRefs: number;
  /** Each buffer's reference count, minus one. */
  declare private readonly extraRefs: Int32Array;
  private txRefs = 0;

  constructor(region: DmaRegion, bufferSize: number, addressing: 'bus' | 'offset') {
    this.region = region;
    this.pages = new PageTable(region, addressing);
    // `| 0` has V8 store these as integers, though they were computed as doubles.
    this.bufferSize = bufferSize | 0;
    this.bufferShift = Math.log2(bufferSize) | 0;
    this.size = (region.bytes.length / bufferSize) | 0;
    this.free = new IdQueue(this.size);
    this.addresses = new Int32Array(2 * this.size);
    for (let id = 0; id < this.size; id++) {
      this.addresses[2 * id] = this.pages.low(id * bufferSize);
      this.addresses[2 * id + 1] = this.pages.high(id * bufferSize);
    }
    this.maxTxRefs = addressing === 'bus' ? this.size >> 1 : 0;
    this.extraRefs = new Int32Array(this.size);
  }

  /** Whether TX may hold another buffer. Half are kept back, so stalled TX cannot starve RX. */
  get canShareWithTx(): boolean {
    return this.txRefs < this.maxTxRefs;
  }

  /** Adds a TX queue's reference to a buffer that is already in use. */
  addTxRef(id: number): void {
    this.extraRefs[id]!++;
    this.txRefs++;
  }

  dropTxRef(id: number): void {
    this.txRefs--;
    this.release(id);
  }

  /** Drops one reference to a buffer, and frees the buffer if that was the last. */
  release(id: number): void {
    if (this.extraRefs[id] === 0) this.free.give(id);
    else this.extraRefs[id]!--;
  }

  /** Drops one reference to each of the buffers that the first `count` offsets lie in. */
  releaseAll(offsets: Int32Array, count: number): void {
    const { bufferShift } = this;
    if (this.txRefs === 0) this.free.giveAll(offsets, count, bufferShift);
    else for (let index = 0; index < count; index++) this.release(offsets[index]! >> bufferShift);
  }

  /** True if neither the device nor the application holds any of the pool's buffers. */
  get idle(): boolean {
    return this.free.count === this.size;
  }

  inspect(): CreditView {
    return { unit: 'buffers', size: this.size, free: this.free.count };
  }
}

const NO_BUFFER = -1;

/** Keeps RX buffers from being reposted while a TX ring sends from them. Indexed by slot or tag. */
export class ZeroCopyRefs {
  declare private readonly pools: (BufferPool | undefined)[];
  declare private readonly ids: Int32Array;
  private count = 0;

  constructor(slots: number) {
    this.pools = Array<undefined>(slots).fill(undefined);
    this.ids = new Int32Array(slots).fill(NO_BUFFER);
  }

  get isEmpty(): boolean {
    return this.count === 0;
  }

  take(slot: number, pool: BufferPool, offset: number): void {
    const id = offset >> pool.bufferShift;
    pool.addTxRef(id);
    this.pools[slot] = pool;
    this.ids[slot] = id;
    this.count++;
  }

  release(slot: number): void {
    const id = this.count === 0 ? NO_BUFFER : this.ids[slot]!;
    if (id === NO_BUFFER) return;
    this.count--;
    this.ids[slot] = NO_BUFFER;
    this.pools[slot]!.dropTxRef(id);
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
