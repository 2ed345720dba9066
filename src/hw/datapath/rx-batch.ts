import { memoryOf, type Memory } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import type { CompiledFilter } from '../../packet/filter/compile.js';
import type { BufferPool } from '../memory/buffer-pool.js';

/**
 * The result of the device's checksum check. `good`: the IP and transport checksums are both right.
 * `bad`: one of them is wrong. `unknown`: the device did not say.
 */
export type ChecksumStatus = 'good' | 'bad' | 'unknown';
/** The network protocol that the device found in a received packet. */
export type L3 = 'ipv4' | 'ipv6' | 'other';
/** The transport protocol that the device found in a received packet. */
export type L4 = 'tcp' | 'udp' | 'icmp' | 'sctp' | 'other';

/** The number of raw metadata words that a batch keeps for each packet. */
const WORDS = 4;

/** Decodes the metadata that the device gave for a packet. Each descriptor format has a decoder. */
export interface RxDecoder {
  hash(batch: RxBatch, index: number): number;
  l3(batch: RxBatch, index: number): L3;
  l4(batch: RxBatch, index: number): L4;
  checksum(batch: RxBatch, index: number): ChecksumStatus;
  timestamp(batch: RxBatch, index: number): bigint | undefined;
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
  /** Each packet's raw metadata words, which `decoder` reads only on demand. */
  readonly details = new Int32Array(BATCH_SIZE * WORDS);
  /** Each packet's RSC segment length in the low 16 bits, and its split header's length above. */
  readonly offloads = new Int32Array(BATCH_SIZE);
  decoder!: RxDecoder;
  clockReading: bigint | undefined;
  count = 0;
  bytes = 0;
  /** The bitwise OR of all the `offloads`. If it is 0, callers need not read them. */
  anyOffloads = 0;
  /** Never read. Storing the result of `prefetch` stops the compiler from removing its loads. */
  prefetchSink = 0;

  /** The pool's memory. */
  readonly #memory: Memory;
  /** For each packet: 0 if it is in the pool, or its buffer count if it is in `#joinBuffer`. */
  readonly #joined = new Uint8Array(BATCH_SIZE);
  #joinBuffer = NO_MEMORY;
  #joinUsed = 0;
  // Joined packets also keep their RX buffers, so the pool bounds what an application can retain.
  readonly #joinedIds = new Int32Array(BATCH_SIZE + MAX_CHAIN);
  #joinedIdCount = 0;

  constructor(pool: BufferPool) {
    this.pool = pool;
    this.#memory = pool.region;
  }

  /** Whether every packet lies in its RX buffer, and had no offload. */
  get isPlain(): boolean {
    return this.#joinUsed === 0 && this.anyOffloads === 0;
  }

  memoryOf(index: number): Memory {
    return this.isInPool(index) ? this.#memory : this.#joinBuffer;
  }

  /** Whether a packet is still in its RX buffer, and was not copied to the join buffer. */
  isInPool(index: number): boolean {
    return this.#joinUsed === 0 || this.#joined[index] === 0;
  }

  hashWord(index: number): number {
    return this.details[index * WORDS]!;
  }

  typeWord(index: number): number {
    return this.details[index * WORDS + 1]!;
  }

  statusWord(index: number): number {
    return this.details[index * WORDS + 2]!;
  }

  timeWord(index: number): number {
    return this.details[index * WORDS + 3]!;
  }

  /** Stores where a packet lies. A ring stores a run of packets, and then calls `extend` once. */
  setPacket(index: number, offset: number, length: number): void {
    this.offsets[index] = offset;
    this.lengths[index] = length;
  }

  setMetadata(index: number, hash: number, type: number, status: number, time: number): void {
    const { details } = this;
    const at = index * WORDS;
    details[at] = hash;
    details[at + 1] = type;
    details[at + 2] = status;
    details[at + 3] = time;
  }

  setOffloads(index: number, offloads: number): void {
    this.offloads[index] = offloads;
    this.anyOffloads |= offloads;
  }

  /** Adds the `count` packets that were stored after the last one, which have `bytes` in all. */
  extend(count: number, bytes: number): void {
    this.count += count;
    this.bytes += bytes;
  }

  /**
   * Adds the packet in `chain`, clears the chain, and returns the packet's index. The packet starts
   * `pad` bytes into its first buffer, and the chain's lengths exclude those.
   */
  addChain(chain: BufferChain, pad: number): number {
    const isContiguous = chain.count === 1 && chain.header === undefined;
    const offset = isContiguous
      ? chain.ids[0]! * this.pool.bufferSize + pad
      : this.#join(chain, pad);
    this.setPacket(this.count, offset, chain.length);
    this.extend(1, chain.length);
    chain.clear();
    return this.count - 1;
  }

  /**
   * Loads each packet's first byte, since JavaScript has no prefetch instruction. Cache misses in
   * this tight loop overlap, whereas misses in the application's code would come one at a time.
   */
  prefetch(): void {
    const { bytes } = this.#memory;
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
    const { count, offsets, lengths, details, offloads } = this;
    const ids = this.#joinedIds;
    this.prefetch();
    this.count = this.bytes = this.#joinedIdCount = 0;
    for (let index = 0, firstId = 0; index < count; index++) {
      const joined = this.#joined[index]!;
      if (matchesAt(this.memoryOf(index).bytes, offsets[index]!, lengths[index]!)) {
        const kept = this.count;
        for (let word = 0; word < WORDS; word++)
          details[kept * WORDS + word] = details[index * WORDS + word]!;
        for (let at = firstId; at < firstId + joined; at++) ids[this.#joinedIdCount++] = ids[at]!;
        this.#joined[kept] = joined;
        offloads[kept] = offloads[index]!;
        this.setPacket(kept, offsets[index]!, lengths[index]!);
        this.extend(1, lengths[index]!);
      } else {
        this.#release(index, firstId);
      }
      firstId += joined;
    }
    // The caller reuses an empty batch without clearing it, so clear it here.
    if (this.count === 0) this.clear();
    return count - this.count;
  }

  /** Gives the buffers back to the pool. */
  clear(): void {
    if (this.#joinUsed === 0) this.pool.releaseAll(this.offsets, this.count);
    else {
      for (let index = 0, firstId = 0; index < this.count; firstId += this.#joined[index++]!)
        this.#release(index, firstId);
      this.#joined.fill(0);
    }
    if (this.anyOffloads !== 0) this.offloads.fill(0);
    this.count = this.bytes = this.anyOffloads = this.#joinedIdCount = this.#joinUsed = 0;
  }

  /** Releases a packet's buffers. If it was joined, they start at `firstId` in `#joinedIds`. */
  #release(index: number, firstId: number): void {
    const { pool } = this;
    const joined = this.#joined[index]!;
    if (joined === 0) pool.release(this.offsets[index]! >> pool.bufferShift);
    for (let at = firstId; at < firstId + joined; at++) pool.release(this.#joinedIds[at]!);
  }

  /** Copies the chain to the end of `#joinBuffer`, and returns the offset of the copy. */
  #join(chain: BufferChain, pad: number): number {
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
        this.#joinedIds[this.#joinedIdCount++] = chain.ids[index++]!;
      } while (index < chain.count && chain.ids[index]! * bufferSize === from + length);
      copyBytes(this.#joinBuffer, this.#joinUsed, region, from, length);
      this.#joinUsed += length;
    }
    this.#joined[this.count] = chain.count;
    return start;
  }
}
