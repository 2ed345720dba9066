import { memoryOf, type Memory } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import type { CompiledFilter } from '../../packet/filter/compile.js';
import type { BufferPool } from '../memory/buffer-pool.js';

/** `good` if the IP and the transport checksum are both right, `unknown` if the device did not say. */
export type ChecksumStatus = 'good' | 'bad' | 'unknown';
export type L3 = 'ipv4' | 'ipv6' | 'other';
export type L4 = 'tcp' | 'udp' | 'icmp' | 'sctp' | 'other';

/** Where a ring keeps a packet's raw words in `RxBatch.details`. They are decoded only on demand.
 * `offloads` has the segment length of a coalesced packet, and above that a split header's length. */
export const detail = { hash: 0, type: 1, status: 2, time: 3, offloads: 4, words: 5 } as const;

const WORDS = detail.words;

/** Reads what the device said of a packet, in one format's encoding. */
export interface RxDecoder {
  l3(batch: RxBatch, index: number): L3;
  l4(batch: RxBatch, index: number): L4;
  checksum(batch: RxBatch, index: number): ChecksumStatus;
  timestamp(batch: RxBatch, index: number): bigint | undefined;
}

export function wordOf(batch: RxBatch, index: number, which: number): number {
  return batch.details[index * WORDS + which]!;
}

/** The most packets in one batch. */
export const BATCH_SIZE = 128;
/** The most buffers in one packet. Coalescing takes up to 19; no real packet takes more. */
export const MAX_CHAIN = 32;

const NO_MEMORY = memoryOf(new Uint8Array(0));

/** The buffers of one packet, while its completions are being read. */
export class Chain {
  readonly ids = new Int32Array(MAX_CHAIN);
  readonly lengths = new Int32Array(MAX_CHAIN);
  count = 0;
  length = 0;
  /** With header split: what comes before the first buffer. It counts in `length`. */
  header: { readonly memory: Memory; readonly offset: number; readonly length: number } | undefined;

  push(id: number, length: number): void {
    this.ids[this.count] = id;
    this.lengths[this.count++] = length;
    this.length += length;
  }

  clear(): void {
    this.count = this.length = 0;
    this.header = undefined;
  }

  discard(pool: BufferPool): void {
    for (let index = 0; index < this.count; index++) pool.free.give(this.ids[index]!);
    this.clear();
  }
}

/**
 * Received packets as parallel arrays, reused from one drain to the next. A packet in one buffer
 * stays there. One in several is joined in `spill`, so that every packet is contiguous.
 */
export class RxBatch {
  readonly pool: BufferPool;
  readonly offsets = new Int32Array(BATCH_SIZE);
  readonly lengths = new Int32Array(BATCH_SIZE);
  /** What the device said of each packet, laid out as `detail`, for `decoder` to read. */
  readonly details = new Int32Array(BATCH_SIZE * detail.words);
  decoder!: RxDecoder;
  clockReading: bigint | undefined;
  count = 0;
  bytes = 0;
  /** All its packets' `offloads` words, or-ed. While it is 0, none need be read. */
  anyOffloads = 0;
  /** Of no use, but a result that is kept stops the compiler from dropping the reads. */
  prefetched = 0;

  /** For each packet, 0 if it is in the pool, or else one more than the buffers it was joined from. */
  readonly #spilled = new Uint8Array(BATCH_SIZE);
  #spill = NO_MEMORY;
  #spillUsed = 0;
  // Joined packets keep their buffers too, so the pool bounds what an application can retain.
  readonly #buffers = new Int32Array(BATCH_SIZE + MAX_CHAIN);
  #bufferCount = 0;

  constructor(pool: BufferPool) {
    this.pool = pool;
  }

  memoryOf(index: number): Memory {
    return this.isInPool(index) ? this.pool.region : this.#spill;
  }

  /** Whether a packet lies in one of the pool's buffers, and was not joined. */
  isInPool(index: number): boolean {
    return this.#spillUsed === 0 || this.#spilled[index] === 0;
  }

  /** Adds a packet that starts `pad` bytes into one buffer. */
  add(id: number, pad: number, length: number): void {
    this.#buffers[this.#bufferCount++] = id;
    this.#append(id * this.pool.bufferSize + pad, length);
  }

  /** Adds the packet in `chain`, whose first length leaves out the `pad`, and clears the chain. */
  addChain(chain: Chain, pad: number): void {
    if (chain.count === 1 && chain.header === undefined) this.add(chain.ids[0]!, pad, chain.length);
    else this.#join(chain, pad);
    chain.clear();
  }

  /** Notes the details of the packet that was added last. */
  describe(hash: number, type: number, status: number, time: number, offloads: number): void {
    const { details } = this;
    const at = (this.count - 1) * WORDS;
    details[at] = hash;
    details[at + 1] = type;
    details[at + 2] = status;
    details[at + 3] = time;
    details[at + 4] = offloads;
    this.anyOffloads |= offloads;
  }

  /**
   * JavaScript has no prefetch. But reads in a tight loop miss the cache together, where the same
   * reads between an application's work would miss one by one.
   */
  prefetch(): void {
    const { bytes } = this.pool.region;
    const { offsets, count } = this;
    let seen = 0;
    for (let index = 0; index < count; index++) seen |= bytes[offsets[index]!]!;
    this.prefetched = seen;
  }

  /**
   * Takes out the packets that do not match, and returns how many. Their buffers go back at once,
   * so that a retained burst holds only its own.
   */
  keepMatching({ matchesAt }: CompiledFilter): number {
    const { pool, count, offsets, lengths, details } = this;
    const buffers = this.#buffers;
    this.prefetch();
    this.count = this.bytes = this.#bufferCount = 0;
    for (let index = 0, buffer = 0; index < count; index++) {
      const spilled = this.#spilled[index]!;
      const end = buffer + (spilled === 0 ? 1 : spilled - 1);
      if (matchesAt(this.memoryOf(index).bytes, offsets[index]!, lengths[index]!)) {
        for (let word = 0; word < WORDS; word++)
          details[this.count * WORDS + word] = details[index * WORDS + word]!;
        while (buffer < end) buffers[this.#bufferCount++] = buffers[buffer++]!;
        this.#spilled[this.count] = spilled;
        this.#append(offsets[index]!, lengths[index]!);
      } else {
        while (buffer < end) pool.release(buffers[buffer++]!);
      }
    }
    this.#spilled.fill(0, this.count, count);
    // An empty batch is used again as it is.
    if (this.count === 0) this.clear();
    return count - this.count;
  }

  /** Gives the buffers back to the pool. */
  clear(): void {
    this.pool.releaseAll(this.#buffers, this.#bufferCount);
    if (this.#spillUsed > 0) this.#spilled.fill(0);
    this.count = this.bytes = this.anyOffloads = this.#bufferCount = this.#spillUsed = 0;
  }

  #append(offset: number, length: number): void {
    const index = this.count++;
    this.offsets[index] = offset;
    this.lengths[index] = length;
    this.bytes += length;
  }

  #join(chain: Chain, pad: number): void {
    const { region, bufferSize } = this.pool;
    const start = this.#spillUsed;
    if (start + chain.length > this.#spill.bytes.length) {
      const larger = new Uint8Array(2 * (start + chain.length));
      larger.set(this.#spill.bytes);
      this.#spill = memoryOf(larger);
    }
    if (chain.header !== undefined) {
      const { memory, offset, length } = chain.header;
      copyBytes(this.#spill, start, memory, offset, length);
      this.#spillUsed += length;
    }
    // Buffers are mostly posted in order, and those that lie side by side are copied as one.
    for (let index = 0; index < chain.count;) {
      const from = chain.ids[index]! * bufferSize + (index === 0 ? pad : 0);
      let length = 0;
      do {
        length += chain.lengths[index]!;
        this.#buffers[this.#bufferCount++] = chain.ids[index++]!;
      } while (index < chain.count && chain.ids[index]! * bufferSize === from + length);
      copyBytes(this.#spill, this.#spillUsed, region, from, length);
      this.#spillUsed += length;
    }
    this.#spilled[this.count] = chain.count + 1;
    this.#append(start, chain.length);
  }
}
