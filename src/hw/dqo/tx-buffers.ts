import { roundUp } from '../../base/bytes.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { Borrowed } from '../borrowed.js';
import { IdQueue } from '../id-queue.js';

/** Short frames lie close together, which spares the caches and the TLB of both sides. */
const TINY_BUFFER = 128;
export const SMALL_BUFFER = 2048;
/** Holds the longest frame that DQO allows, in whole pages. */
export const LARGE_BUFFER = 3 * PAGE_SIZE;
const NONE = -1;

/**
 * Buffer space for frames that complete in any order. Every tag has a tiny and a small buffer of its
 * own, so the common case has nothing to allocate. The rest is large buffers, lent to tags.
 */
export class TxBuffers {
  readonly tagCount: number;
  readonly borrowed: Borrowed;
  readonly #largeStart: number;
  readonly #freeLarge: IdQueue;
  /** A list for each tag: a frame for segmentation takes several. */
  readonly #largeOfTag: Int32Array;
  readonly #nextLarge: Int32Array;

  constructor(bytes: number, maxTags: number) {
    this.tagCount = Math.min(maxTags, bytes / 2 / SMALL_BUFFER);
    this.borrowed = new Borrowed(this.tagCount);
    this.#largeStart = roundUp(this.tagCount * (SMALL_BUFFER + TINY_BUFFER), PAGE_SIZE);
    this.#freeLarge = new IdQueue(Math.floor((bytes - this.#largeStart) / LARGE_BUFFER));
    this.#nextLarge = new Int32Array(this.#freeLarge.count);
    this.#largeOfTag = new Int32Array(this.tagCount).fill(NONE);
  }

  /** The offset of a tag's own buffer, for a frame of up to `SMALL_BUFFER`. */
  own(tag: number, length: number): number {
    return length > TINY_BUFFER
      ? tag * SMALL_BUFFER
      : this.tagCount * SMALL_BUFFER + tag * TINY_BUFFER;
  }

  hasRoomFor(length: number): boolean {
    return this.#freeLarge.count * LARGE_BUFFER >= length;
  }

  /** Lends `tag` a large buffer, and returns its offset. */
  takeLarge(tag: number): number {
    const id = this.#freeLarge.take();
    this.#nextLarge[id] = this.#largeOfTag[tag]!;
    this.#largeOfTag[tag] = id;
    return this.#largeStart + id * LARGE_BUFFER;
  }

  release(tag: number): void {
    this.borrowed.release(tag);
    for (let id = this.#largeOfTag[tag]!; id !== NONE; id = this.#nextLarge[id]!)
      this.#freeLarge.give(id);
    this.#largeOfTag[tag] = NONE;
  }
}
