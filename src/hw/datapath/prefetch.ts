// JavaScript has no prefetch instruction, so the driver claims a cache line by storing to it.
//
// The device read each descriptor and buffer last, so the driver's next store there misses the
// cache. A CPU keeps about 64 stores in flight. With one store for each line the misses overlap,
// whereas a loop that fills whole descriptors meets them a few at a time, and takes twice as long.
import { CACHE_LINE } from '../../util/bytes.js';

/** How many descriptors a TX ring claims at a time. It is a power of two. */
export const PREFETCH_DESCRIPTORS = 64;
const LINE_WORDS = CACHE_LINE / 4;

/**
 * Claims `count` words of a ring, from the word `first` on, and changes none. The device must not
 * be writing to them. The ring's length is a power of two.
 */
export function prefetchForWrite(ring: Int32Array, first: number, count: number): void {
  const mask = ring.length - 1;
  for (let done = 0; done < count; done += LINE_WORDS) ring[(first + done) & mask]! |= 0;
}
