import { roundUp } from '../../util/bytes.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { Borrowed } from '../memory/borrowed.js';
import { IdQueue } from '../memory/id-queue.js';

/** Short frames lie close together, in buffers of one, two or four cache lines. Both sides gain. */
const LINE = 64;
const MAX_TINY = 4 * LINE;
export const SMALL_BUFFER = 2048;
/** Holds the longest frame that DQO allows, in whole pages. */
export const LARGE_BUFFER = 3 * PAGE_SIZE;
const NONE = -1;

/**
 * Buffer space for frames that complete in any order. Every tag has tiny buffers and a small one
 * of its own, so the common case has nothing to allocate. The rest is large buffers, lent to tags.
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
    this.#largeStart = roundUp(this.tagCount * (SMALL_BUFFER + 2 * MAX_TINY - LINE), PAGE_SIZE);
    this.#freeLarge = new IdQueue(Math.floor((bytes - this.#largeStart) / LARGE_BUFFER));
    this.#nextLarge = new Int32Array(this.#freeLarge.count);
    this.#largeOfTag = new Int32Array(this.tagCount).fill(NONE);
  }

  /** The offset of a tag's own buffer, for a frame of up to `SMALL_BUFFER`. */
  own(tag: number, length: number): number {
    if (length > MAX_TINY) return tag * SMALL_BUFFER;
    const size = length <= LINE ? LINE : length <= 2 * LINE ? 2 * LINE : MAX_TINY;
    // The buffers of each size follow those of the smaller sizes.
    return this.tagCount * (SMALL_BUFFER + size - LINE) + tag * size;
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
