import { fence } from '../../../util/bytes.js';
import type { BitField } from '../../../protocol/struct.js';
import type { DmaRegion } from '../../memory/dma.js';
import type { RingView } from '../ring-view.js';

/** Reads a DQO completion ring. The generation bit that marks a new entry flips at each wrap. */
export class CompletionRing {
  readonly view: DataView;
  readonly size: number;
  readonly #entrySize: number;
  readonly #generationByte: number;
  readonly #generationMask: number;
  #head = 0;
  /** The generation bit of a new entry. The ring starts zeroed, so the bit starts as set. */
  #expected: number;

  constructor(region: DmaRegion, entrySize: number, generation: BitField) {
    this.view = region.view;
    this.size = region.bytes.length / entrySize;
    this.#entrySize = entrySize;
    this.#generationByte = generation.offset + (generation.bitOffset >> 3);
    this.#generationMask = this.#expected = 1 << (generation.bitOffset & 7);
  }

  /** Counts new entries, up to `limit` or the end of the ring. They are then safe to read. */
  countReady(limit: number): number {
    const { view } = this;
    const size = this.#entrySize;
    const mask = this.#generationMask;
    const expected = this.#expected;
    const most = Math.min(limit, this.size - this.#head);
    let at = this.#head * size + this.#generationByte;
    let count = 0;
    for (; count < most && (view.getUint8(at) & mask) === expected; count++) at += size;
    if (count > 0) fence();
    return count;
  }

  /** Advances the head past `count` ready entries, and returns the byte offset of the first. */
  consume(count: number): number {
    const at = this.#head * this.#entrySize;
    this.#head += count;
    if (this.#head === this.size) {
      this.#head = 0;
      this.#expected ^= this.#generationMask;
    }
    return at;
  }

  /** Returns a snapshot. `outstanding` counts the completions not read yet, written or not. */
  inspect(outstanding: number): RingView {
    const { size } = this;
    const head = this.#head;
    let ready = 0;
    for (; ready < size; ready++) {
      const expected = head + ready < size ? this.#expected : this.#expected ^ this.#generationMask;
      const at = ((head + ready) % size) * this.#entrySize + this.#generationByte;
      if ((this.view.getUint8(at) & this.#generationMask) !== expected) break;
    }
    return {
      kind: 'completions',
      size,
      head,
      tail: (head + ready) % size,
      ready,
      posted: Math.max(0, outstanding - ready),
      headroom: size - ready,
      generation: this.#expected === 0 ? 0 : 1,
    };
  }
}
