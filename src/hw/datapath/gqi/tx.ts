// GQI transmit. Everything completes in order, so frames live in one circular FIFO.
// Reference: gve_tx_add_skb_copy and gve_clean_tx_done in Linux's gve_tx.c.
import {
  gqi,
  gqiPathHash,
  gqiTxMetadata,
  gqiTxPacket,
  gqiTxSegment,
  gqiTxType,
} from '../../../protocol/gqi.js';
import { CACHE_LINE, swap32, wordsOf } from '../../../util/bytes.js';
import { copyInto } from '../../../util/copy.js';
import { ZeroCopyRefs, type BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, PageTable } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
import { PREFETCH_DESCRIPTORS, prefetchForWrite } from '../prefetch.js';
import type { RingsView } from '../ring-view.js';
import {
  NO_ROOM,
  NOTHING_PENDING,
  seedChecksum,
  type Offload,
  type SendCallback,
  type SendStatus,
  type TxCounters,
  type TxRing,
} from '../rings.js';
import { SendCallbacks } from '../send-callbacks.js';
import type { EventCounter } from './counter.js';

const { type, checksum, descriptorCount, packetLength, segmentAddress } = gqiTxPacket.fields;
const { hashType, pathHash } = gqiTxMetadata.fields;
// A descriptor is written in 32-bit words, each with its bytes swapped to make it big-endian.
const DESCRIPTOR_WORDS = gqiTxPacket.size / 4;
const LENGTHS = packetLength.offset / 4;
const ADDRESS = segmentAddress.offset / 4;
const ALIGNMENT_MASK = gqi.fifoAlignment - 1;
/** Bytes 0 to 3 of a packet that is one descriptor long and asks for no offload. */
const PLAIN_PACKET_WORD = swap32(
  (gqiTxType.standard << (24 + type.bitOffset)) | (1 << (8 * (3 - descriptorCount.offset))),
);
/** Bytes 0 to 3 of a metadata descriptor, with hash type L4 and a path state of 0. */
const METADATA_WORD = swap32(
  (gqiTxType.metadata << (24 + type.bitOffset)) | (gqiPathHash.l4 << (16 + hashType.bitOffset)),
);
/**
 * The path hash for metadata descriptors. Linux always sends hash type L4 with the socket's random
 * hash, which is never 0, so real devices must accept any non-zero value.
 */
const PATH_HASH = 1;

/** The bits of a packet descriptor's bytes 0 to 3 that ask for a checksum. Offsets count in words. */
const checksumBits = (l4: number, checksumOffset: number): number =>
  swap32((checksum.mask << 24) | ((checksumOffset / 2) << 16) | ((l4 / 2) << 8));

/** The lengths of a packet that is one descriptor long: the packet's, and then the same again. */
const plainLengths = (length: number): number => {
  const half = ((length & 0xff) << 8) | (length >> 8);
  return (half << 16) | half;
};

const PREFETCH_MASK = PREFETCH_DESCRIPTORS - 1;
/** The native copy of a longer frame overlaps its own cache misses. */
const MAX_PREFETCHED_FRAME = 256;

// The words of one record in `totals`.
const FRAMES = 0;
const BYTES = 1;
const FIFO_BYTES = 2;
const TOTAL_WORDS = 4;

export interface GqiTxResources {
  readonly size: number;
  readonly descriptors: DmaRegion;
  readonly fifo: DmaRegion;
  readonly pages: PageTable;
  readonly doorbell: Doorbell;
  readonly counter: EventCounter;
  readonly counters: TxCounters;
}

// The fields are declared, not `#private`, for speed. See "The packet path" in architecture.md.
export class GqiTxRing implements TxRing {
  declare readonly memory: DmaRegion;
  readonly deadline = Infinity;
  fault: string | undefined;

  declare private readonly size: number;
  declare private readonly descriptors: Int32Array;
  declare private readonly doorbell: Doorbell;
  declare private readonly counter: EventCounter;
  declare private readonly counters: TxCounters;

  // Free-running descriptor counts: completed <= committed <= reserved, modulo 2^32.
  private completed = 0;
  private committed = 0;
  private reserved = 0;
  /** The event counter's value just before the device was asked to reset. */
  private countBeforeReset: number | undefined;

  // The FIFO is contiguous on the bus: it is a page list, or one hugepage.
  declare private readonly fifoHighWord: number;
  declare private readonly fifoLow: number;
  declare private readonly fifoSize: number;
  private fifoHead = 0;
  /** The part of `fifoBytes` that completions have freed. */
  private fifoFreed = 0;

  // Running totals of the reserved frames, their bytes and their FIFO space, modulo 2^32.
  private frames = 0;
  private bytes = 0;
  private fifoBytes = 0;
  /**
   * What the running totals were at each descriptor count, for two laps of the ring. Any run of
   * descriptors is then accounted for by subtraction, with no work for each frame.
   */
  declare private readonly totals: Int32Array;
  // These two are indexed by the slot of a frame's last descriptor.
  declare private readonly callbacks: SendCallbacks;
  declare private readonly zeroCopyRefs: ZeroCopyRefs;

  constructor(parts: GqiTxResources) {
    this.memory = parts.fifo;
    this.size = parts.size;
    this.descriptors = wordsOf(parts.descriptors.bytes);
    this.doorbell = parts.doorbell;
    this.counter = parts.counter;
    this.counters = parts.counters;
    this.completed = this.committed = this.reserved = parts.counter.read();
    this.fifoSize = parts.fifo.bytes.length;
    this.fifoHighWord = swap32(parts.pages.high(0));
    this.fifoLow = parts.pages.low(0);
    this.totals = new Int32Array(2 * parts.size * TOTAL_WORDS);
    this.callbacks = new SendCallbacks(parts.size);
    this.zeroCopyRefs = new ZeroCopyRefs(parts.size);
  }

  get inFlight(): number {
    return this.between(this.completed, this.reserved, FRAMES);
  }

  get nextSlot(): number {
    return this.reserved & (this.size - 1);
  }

  private get fifoUsed(): number {
    return (this.fifoBytes - this.fifoFreed) | 0;
  }

  reserve(length: number, callback: SendCallback | undefined): number {
    if ((this.reserved & PREFETCH_MASK) === 0) this.prefetchWithFifo(length);
    const offset = this.lacksRoom(1) ? NO_ROOM : this.allocateFifo(length);
    if (offset < 0) return NO_ROOM;
    const low = swap32(this.fifoLow + offset);
    this.writeDescriptor(PLAIN_PACKET_WORD, plainLengths(length), this.fifoHighWord, low);
    this.endFrame(1, length, callback);
    return offset;
  }

  offloadChecksum(slot: number, l4: number, checksumOffset: number): void {
    this.descriptors[slot * DESCRIPTOR_WORDS]! |= checksumBits(l4, checksumOffset);
  }

  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    const { l3, l4, headerLength, checksumOffset, mss, ipv6 } = offload;
    const count = mss > 0 ? 2 : 1;
    if (this.lacksRoom(count)) return false;
    // A frame counts only at its last descriptor, so that half of one frees no FIFO space.
    if (mss > 0) this.recordTotals(this.reserved + 1);
    const offset = this.allocateFifo(frame.length);
    if (offset === NO_ROOM) return false;
    copyInto(this.memory, offset, frame);
    seedChecksum(this.memory, offset, offload, frame.length - l4);

    // With TSO, the first descriptor covers exactly the headers.
    const firstLength = mss > 0 ? headerLength : frame.length;
    const kind = mss > 0 ? gqiTxType.tso : gqiTxType.standard;
    const head = swap32((kind << (24 + type.bitOffset)) | count) | checksumBits(l4, checksumOffset);
    const [high, low] = [this.fifoHighWord, this.fifoLow + offset];
    this.writeDescriptor(head, swap32((frame.length << 16) | firstLength), high, swap32(low));
    if (mss > 0) {
      const segmentFlags =
        (gqiTxType.segment << type.bitOffset) | (ipv6 ? gqiTxSegment.fields.ipv6.mask : 0);
      this.writeDescriptor(
        swap32((segmentFlags << 24) | ((l3 / 2) << 16)),
        swap32((mss << 16) | (frame.length - firstLength)),
        high,
        swap32(low + firstLength),
      );
    }
    this.endFrame(count, frame.length, callback);
    return true;
  }

  reserveInPlace(
    pool: BufferPool,
    offset: number,
    length: number,
    callback?: SendCallback,
  ): boolean {
    if ((this.reserved & PREFETCH_MASK) === 0) this.prefetchDescriptors();
    if (this.lacksRoom(1)) return false;
    const high = swap32(pool.pages.high(offset));
    const low = swap32(pool.pages.low(offset));
    this.zeroCopyRefs.take(this.nextSlot, pool, offset);
    this.writeDescriptor(PLAIN_PACKET_WORD, plainLengths(length), high, low);
    this.endFrame(1, length, callback);
    return true;
  }

  commit(): void {
    if (this.committed === this.reserved) return;
    this.committed = this.reserved;
    this.doorbell.ring(this.committed);
  }

  rollBack(): void {
    const { committed, reserved, fifoSize } = this;
    const fifoBytes = this.between(committed, reserved, FIFO_BYTES);
    this.settle(committed, reserved, 'cancelled');
    this.fifoHead = (this.fifoHead - fifoBytes + fifoSize) % fifoSize;
    this.frames = this.totalAt(committed, FRAMES);
    this.bytes = this.totalAt(committed, BYTES);
    this.fifoBytes = this.totalAt(committed, FIFO_BYTES);
    this.reserved = committed;
  }

  hasWork(): boolean {
    return this.readCounter() !== this.completed;
  }

  reap(): number {
    const count = this.readCounter();
    const finished = (count - this.completed) | 0;
    if (finished < 0 || finished > ((this.committed - this.completed) | 0)) {
      this.counters.invalidCompletions++;
      this.fault ??= `the TX counter jumped from ${this.completed >>> 0} to ${count >>> 0}`;
      return 0;
    }
    this.completeUpTo(count, 'sent');
    return finished;
  }

  /** GQI has no miss completions, so it has no per-frame timeouts to expire. */
  expire(): void {}

  oldestPending(): number {
    return this.inFlight === 0 ? NOTHING_PENDING : this.completed >>> 0;
  }

  expectReset(): void {
    this.countBeforeReset = this.readCounter();
  }

  retire(): void {
    this.completeUpTo(this.committed, 'unconfirmed');
  }

  inspect(): RingsView {
    const size = this.size;
    const used = (this.committed - this.completed) | 0;
    const ready = Math.min(used, Math.max(0, (this.readCounter() - this.completed) | 0));
    const [head, tail] = [this.completed & (size - 1), this.committed & (size - 1)];
    return {
      rings: [{ kind: 'descriptors', size, head, tail, ready, posted: used - ready }],
      credit: { unit: 'bytes', size: this.fifoSize, free: this.fifoSize - this.fifoUsed },
    };
  }

  /** Reads the event counter, but ignores 0: a reset may zero it, and no frame ends at count 0. */
  private readCounter(): number {
    return this.counter.read() || (this.countBeforeReset ?? this.completed);
  }

  private lacksRoom(descriptors: number): boolean {
    const end = (this.reserved + descriptors) | 0;
    return (((end || 1) - this.completed) | 0) > this.size;
  }

  /**
   * Adds a metadata descriptor, as Linux does for most TCP, to a frame that would end at count 0. A
   * completion at count 0 would look the same as a counter that a reset has zeroed.
   */
  private padPastCountZero(descriptors: number): void {
    const words = this.descriptors;
    const first = (this.size - descriptors) * DESCRIPTOR_WORDS;
    words[first]! += 1 << (8 * descriptorCount.offset);
    // The metadata descriptor must come second, so a TSO segment descriptor moves to slot 0.
    const second = (first + DESCRIPTOR_WORDS) % words.length;
    words.copyWithin(0, second, second + DESCRIPTOR_WORDS);
    words.fill(0, second, second + DESCRIPTOR_WORDS);
    words[second] = METADATA_WORD;
    words[second + pathHash.offset / 4] = swap32(PATH_HASH);
    this.reserved = 1;
    this.recordTotals(1);
  }

  /** Adds a packet or a segment descriptor, from four words that are big-endian already. */
  private writeDescriptor(head: number, lengths: number, high: number, low: number): void {
    const words = this.descriptors;
    const at = this.nextSlot * DESCRIPTOR_WORDS;
    words[at] = head;
    words[at + LENGTHS] = lengths;
    words[at + ADDRESS] = high;
    words[at + ADDRESS + 1] = low;
    this.reserved = (this.reserved + 1) | 0;
  }

  /** Accounts for the frame whose `descriptors` have just been written. */
  private endFrame(descriptors: number, length: number, callback: SendCallback | undefined): void {
    const { reserved } = this;
    this.frames = (this.frames + 1) | 0;
    this.bytes = (this.bytes + length) | 0;
    this.recordTotals(reserved);
    if (callback !== undefined) this.callbacks.set((reserved - 1) & (this.size - 1), callback);
    if (reserved === 0) this.padPastCountZero(descriptors);
  }

  /** Allocates contiguous FIFO bytes. If the frame does not fit before the end, it wraps to 0. */
  private allocateFifo(length: number): number {
    const { fifoUsed, fifoSize } = this;
    const size = (length + ALIGNMENT_MASK) & ~ALIGNMENT_MASK;
    let offset = fifoUsed === 0 ? 0 : this.fifoHead;
    let cost = size;
    if (offset + size > fifoSize) {
      cost += fifoSize - offset;
      offset = 0;
    }
    if (fifoUsed + cost > fifoSize) return NO_ROOM;
    this.fifoHead = offset + size;
    this.fifoBytes = (this.fifoBytes + cost) | 0;
    return offset;
  }

  /** Claims the cache lines of the next descriptors. Returns false if they are not all free. */
  private prefetchDescriptors(): boolean {
    if (this.lacksRoom(PREFETCH_DESCRIPTORS)) return false;
    const words = PREFETCH_DESCRIPTORS * DESCRIPTOR_WORDS;
    prefetchForWrite(this.descriptors, this.nextSlot * DESCRIPTOR_WORDS, words);
    return true;
  }

  /** Claims the next descriptors, and the FIFO space that as many short frames would fill. */
  private prefetchWithFifo(length: number): void {
    if (!this.prefetchDescriptors() || length > MAX_PREFETCHED_FRAME) return;
    const { fifoUsed, fifoSize } = this;
    const { bytes } = this.memory;
    const start = fifoUsed === 0 ? 0 : this.fifoHead;
    const end =
      start + Math.min(PREFETCH_DESCRIPTORS * length, fifoSize - fifoUsed, fifoSize - start);
    for (let at = start; at < end; at += CACHE_LINE) bytes[at] = 0;
  }

  private recordTotals(count: number): void {
    const { totals } = this;
    const at = (count & (2 * this.size - 1)) * TOTAL_WORDS;
    totals[at + FRAMES] = this.frames;
    totals[at + BYTES] = this.bytes;
    totals[at + FIFO_BYTES] = this.fifoBytes;
  }

  private totalAt(count: number, word: number): number {
    return this.totals[(count & (2 * this.size - 1)) * TOTAL_WORDS + word]!;
  }

  /** Returns how much one of the totals grew between two descriptor counts. */
  private between(from: number, to: number, word: number): number {
    return (this.totalAt(to, word) - this.totalAt(from, word)) | 0;
  }

  private completeUpTo(count: number, status: SendStatus): void {
    this.settle(this.completed, count, status);
    this.completed = count;
    this.fifoFreed = this.totalAt(count, FIFO_BYTES);
  }

  private settle(from: number, to: number, status: SendStatus): void {
    const { zeroCopyRefs, callbacks } = this;
    if (!zeroCopyRefs.isEmpty || !callbacks.isEmpty) {
      const mask = this.size - 1;
      for (let count = from; count !== to; count = (count + 1) | 0) {
        zeroCopyRefs.release(count & mask);
        callbacks.settle(count & mask, status);
      }
    }
    this.counters[status] += this.between(from, to, FRAMES);
    if (status === 'sent') this.counters.bytes += this.between(from, to, BYTES);
  }
}
