import { memoryOf, type Memory } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import type { CompiledFilter } from '../../packet/filter/compile.js';
import type { BufferPool } from '../memory/buffer-pool.js';

/** `good` if the IP and L4 checksums are both right, `unknown` if the device did not check them. */
export type ChecksumStatus = 'good' | 'bad' | 'unknown';
export type L3 = 'ipv4' | 'ipv6' | 'other';
export type L4 = 'tcp' | 'udp' | 'icmp' | 'sctp' | 'other';

/**
 * The index of each raw metadata word of a packet in `RxBatch.details`, decoded only on demand.
 * `offloads` has the RSC segment length in its low 16 bits, and the split header's length above.
 */
export const metadataWord = {
  hash: 0,
  type: 1,
  status: 2,
  time: 3,
  offloads: 4,
  words: 5,
} as const;

const WORDS = metadataWord.words;

/** Decodes the metadata that the device gave for a packet. Each descriptor format has a decoder. */
export interface RxDecoder {
  l3(batch: RxBatch, index: number): L3;
  l4(batch: RxBatch, index: number): L4;
  checksum(batch: RxBatch, index: number): ChecksumStatus;
  timestamp(batch: RxBatch, index: number): bigint | undefined;
}

export function metadataOf(batch: RxBatch, index: number, which: number): number {
  return batch.details[index * WORDS + which]!;
}

/** The most packets in one batch. */
export const BATCH_SIZE = 128;
/** The most buffers in one packet. RSC uses up to 19, and no real packet uses more than that. */
export const MAX_CHAIN = 32;

const NO_MEMORY = memoryOf(new Uint8Array(0));

/** The buffers of one packet, while its completions are being read. */
export class BufferChain {
  readonly ids = new Int32Array(MAX_CHAIN);
  readonly lengths = new Int32Array(MAX_CHAIN);
  count = 0;
  length = 0;
  /** The packet's split header, which precedes the first buffer and is included in `length`. */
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
 * Received packets as parallel arrays, reused from one drain to the next. A single-buffer packet
 * stays in its buffer. A multi-buffer packet is copied to `#joinBuffer`, to make it contiguous.
 */
export class RxBatch {
  readonly pool: BufferPool;
  readonly offsets = new Int32Array(BATCH_SIZE);
  readonly lengths = new Int32Array(BATCH_SIZE);
  /** Each packet's raw metadata words, in the order of `metadataWord`, for `decoder` to read. */
  readonly details = new Int32Array(BATCH_SIZE * metadataWord.words);
  decoder!: RxDecoder;
  clockReading: bigint | undefined;
  count = 0;
  bytes = 0;
  /** The bitwise OR of every packet's `offloads` word. If it is 0, callers need not read them. */
  anyOffloads = 0;
  /** Never read. Storing the result of `prefetch` stops the compiler from removing its loads. */
  prefetchSink = 0;

  /** For each packet: 0 if it is in the pool, or 1 + its buffer count if it is in `#joinBuffer`. */
  readonly #joined = new Uint8Array(BATCH_SIZE);
  #joinBuffer = NO_MEMORY;
  #joinUsed = 0;
  // Joined packets also keep their RX buffers, so the pool bounds what an application can retain.
  readonly #buffers = new Int32Array(BATCH_SIZE + MAX_CHAIN);
  #bufferCount = 0;

  constructor(pool: BufferPool) {
    this.pool = pool;
  }

  memoryOf(index: number): Memory {
    return this.isInPool(index) ? this.pool.region : this.#joinBuffer;
  }

  /** Whether a packet is still in its RX buffer, and was not copied to the join buffer. */
  isInPool(index: number): boolean {
    return this.#joinUsed === 0 || this.#joined[index] === 0;
  }

  /** Adds a packet that starts `pad` bytes into one buffer. */
  add(id: number, pad: number, length: number): void {
    this.#buffers[this.#bufferCount++] = id;
    this.#append(id * this.pool.bufferSize + pad, length);
  }

  /** Adds the packet in `chain`, and clears the chain. The chain's lengths exclude the `pad`. */
  addChain(chain: BufferChain, pad: number): void {
    if (chain.count === 1 && chain.header === undefined) this.add(chain.ids[0]!, pad, chain.length);
    else this.#join(chain, pad);
    chain.clear();
  }

  /** Stores the metadata words of the packet that was added last. */
  setMetadata(hash: number, type: number, status: number, time: number, offloads: number): void {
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
   * Loads each packet's first byte, since JavaScript has no prefetch instruction. Cache misses in
   * this tight loop overlap, whereas misses in the application's code would come one at a time.
   */
  prefetch(): void {
    const { bytes } = this.pool.region;
    const { offsets, count } = this;
    let seen = 0;
    for (let index = 0; index < count; index++) seen |= bytes[offsets[index]!]!;
    this.prefetchSink = seen;
  }

  /**
   * Removes the packets that fail the filter, and returns how many. Their buffers are freed at
   * once, so that a retained burst holds only the buffers of its own packets.
   */
  keepMatching({ matchesAt }: CompiledFilter): number {
    const { pool, count, offsets, lengths, details } = this;
    const buffers = this.#buffers;
    this.prefetch();
    this.count = this.bytes = this.#bufferCount = 0;
    for (let index = 0, buffer = 0; index < count; index++) {
      const joined = this.#joined[index]!;
      const end = buffer + (joined === 0 ? 1 : joined - 1);
      if (matchesAt(this.memoryOf(index).bytes, offsets[index]!, lengths[index]!)) {
        for (let word = 0; word < WORDS; word++)
          details[this.count * WORDS + word] = details[index * WORDS + word]!;
        while (buffer < end) buffers[this.#bufferCount++] = buffers[buffer++]!;
        this.#joined[this.count] = joined;
        this.#append(offsets[index]!, lengths[index]!);
      } else {
        while (buffer < end) pool.release(buffers[buffer++]!);
      }
    }
    this.#joined.fill(0, this.count, count);
    // The caller reuses an empty batch without clearing it, so clear it here.
    if (this.count === 0) this.clear();
    return count - this.count;
  }

  /** Gives the buffers back to the pool. */
  clear(): void {
    this.pool.releaseAll(this.#buffers, this.#bufferCount);
    if (this.#joinUsed > 0) this.#joined.fill(0);
    this.count = this.bytes = this.anyOffloads = this.#bufferCount = this.#joinUsed = 0;
  }

  #append(offset: number, length: number): void {
    const index = this.count++;
    this.offsets[index] = offset;
    this.lengths[index] = length;
    this.bytes += length;
  }

  #join(chain: BufferChain, pad: number): void {
    const { region, bufferSize } = this.pool;
    const start = this.#joinUsed;
    if (start + chain.length > this.#joinBuffer.bytes.length) {
      const larger = new Uint8Array(2 * (start + chain.length));
      larger.set(this.#joinBuffer.bytes);
      this.#joinBuffer = memoryOf(larger);
    }
    if (chain.header !== undefined) {
      const { memory, offset, length } = chain.header;
      copyBytes(this.#joinBuffer, start, memory, offset, length);
      this.#joinUsed += length;
    }
    // Buffers are mostly posted in order, so copy each run of adjacent buffers in one call.
    for (let index = 0; index < chain.count;) {
      const from = chain.ids[index]! * bufferSize + (index === 0 ? pad : 0);
      let length = 0;
      do {
        length += chain.lengths[index]!;
        this.#buffers[this.#bufferCount++] = chain.ids[index++]!;
      } while (index < chain.count && chain.ids[index]! * bufferSize === from + length);
      copyBytes(this.#joinBuffer, this.#joinUsed, region, from, length);
      this.#joinUsed += length;
    }
    this.#joined[this.count] = chain.count + 1;
    this.#append(start, chain.length);
  }
}
