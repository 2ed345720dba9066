/**
 * The free ids from 0 to `size - 1`, oldest first. An id rests as long as it can before it is used
 * again, so a stale completion is likely to name one that is free, and be ignored.
 */
export class IdQueue {
  readonly #ids: Int32Array;
  readonly #mask: number;
  #head = 0;
  #count: number;

  constructor(size: number) {
    const length = 2 ** Math.ceil(Math.log2(size));
    this.#ids = new Int32Array(length).map((_, index) => index);
    this.#mask = length - 1;
    this.#count = size;
  }

  get count(): number {
    return this.#count;
  }

  /** The caller has checked `count`. */
  take(): number {
    const id = this.#ids[this.#head]!;
    this.#head = (this.#head + 1) & this.#mask;
    this.#count--;
    return id;
  }

  give(id: number): void {
    this.#ids[(this.#head + this.#count++) & this.#mask] = id;
  }
}
