import type { BufferPool } from './buffer-pool.js';

/** The RX buffers that a TX ring sends from, by slot or tag. None is posted again until released. */
export class Borrowed {
  readonly #pools: (BufferPool | undefined)[];
  readonly #ids: Int32Array;

  constructor(slots: number) {
    this.#pools = Array.from({ length: slots });
    this.#ids = new Int32Array(slots);
  }

  take(slot: number, pool: BufferPool, offset: number): void {
    const id = (offset / pool.bufferSize) | 0;
    pool.lend(id);
    this.#pools[slot] = pool;
    this.#ids[slot] = id;
  }

  release(slot: number): void {
    const pool = this.#pools[slot];
    if (pool === undefined) return;
    this.#pools[slot] = undefined;
    pool.endLoan(this.#ids[slot]!);
  }
}
