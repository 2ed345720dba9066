import { PageTable, type DmaRegion } from './dma.js';
import { IdQueue } from './id-queue.js';
import type { CreditView } from '../ring-view.js';

/**
 * The RX buffers of one queue, named by number. A pool outlives its ring, so that a burst which
 * the application retains is still whole after a reset, and still counts against the same bound.
 */
export class BufferPool {
  readonly region: DmaRegion;
  readonly pages: PageTable;
  readonly bufferSize: number;
  readonly size: number;
  readonly free: IdQueue;
  readonly #addressing: 'bus' | 'offset';
  /** For each buffer, how many hold it besides the first. */
  readonly #sharers: Int32Array;
  #loans = 0;

  constructor(region: DmaRegion, bufferSize: number, addressing: 'bus' | 'offset') {
    this.region = region;
    this.pages = new PageTable(region, addressing);
    this.bufferSize = bufferSize;
    this.size = region.bytes.length / bufferSize;
    this.free = new IdQueue(this.size);
    this.#addressing = addressing;
    this.#sharers = new Int32Array(this.size);
  }

  /** Whether TX may borrow another. Half stay, so that a stalled TX queue cannot starve RX. */
  get canLend(): boolean {
    return this.#addressing === 'bus' && 2 * this.#loans < this.size;
  }

  /** Adds a holder, a TX queue, to a buffer that has one. */
  lend(id: number): void {
    this.#sharers[id]!++;
    this.#loans++;
  }

  endLoan(id: number): void {
    this.#loans--;
    this.release(id);
  }

  /** The buffer is free once each of its holders has called this. */
  release(id: number): void {
    if (this.#sharers[id] === 0) this.free.give(id);
    else this.#sharers[id]!--;
  }

  /** Neither the device nor the application has a buffer. */
  get idle(): boolean {
    return this.free.count === this.size;
  }

  inspect(): CreditView {
    return { unit: 'buffers', size: this.size, free: this.free.count };
  }
}
