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
import { copyInto } from '../../../util/copy.js';
import { ZeroCopyRefs, type BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, PageTable } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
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
import type { EventCounter } from './counter.js';

const { type, checksum, descriptorCount, packetLength, segmentAddress } = gqiTxPacket.fields;
const { hashType, pathHash } = gqiTxMetadata.fields;
const DESCRIPTOR_SIZE = gqiTxPacket.size;
const LENGTHS = packetLength.offset;
const ADDRESS = segmentAddress.offset;
const ALIGNMENT_MASK = gqi.fifoAlignment - 1;
/** Bytes 0 to 3 of a packet that is one descriptor long and asks for no offload. */
const PLAIN_PACKET_WORD =
  (gqiTxType.standard << (24 + type.bitOffset)) | (1 << (8 * (3 - descriptorCount.offset)));
/** Bytes 0 to 3 of a metadata descriptor, with hash type L4 and a path state of 0. */
const METADATA_WORD =
  (gqiTxType.metadata << (24 + type.bitOffset)) | (gqiPathHash.l4 << (16 + hashType.bitOffset));
/**
 * The path hash for metadata descriptors. Linux always sends hash type L4 with the socket's random
 * hash, which is never 0, so real devices must accept any non-zero value.
 */
const PATH_HASH = 1;

/** The bits of a packet descriptor's bytes 0 to 3 that ask for a checksum. Offsets count in words. */
const checksumBits = (l4: number, checksumOffset: number): number =>
  (checksum.mask << 24) | ((checksumOffset / 2) << 16) | ((l4 / 2) << 8);

export interface GqiTxResources {
  readonly size: number;
  readonly descriptors: DmaRegion;
  readonly fifo: DmaRegion;
  readonly pages: PageTable;
  readonly doorbell: Doorbell;
  readonly counter: EventCounter;
  readonly counters: TxCounters;
}

export class GqiTxRing implements TxRing {
  readonly memory: DmaRegion;
  readonly deadline = Infinity;
  fault: string | undefined;
  inFlight = 0;

  readonly #size: number;
  readonly #descriptors: DataView;
  readonly #pages: PageTable;
  readonly #doorbell: Doorbell;
  readonly #counter: EventCounter;
  readonly #counters: TxCounters;

  // Free-running descriptor counts: completed <= committed <= reserved, modulo 2^32.
  #completed: number;
  #committed: number;
  #reserved: number;
  /** The event counter's value just before the device was asked to reset. */
  #countBeforeReset: number | undefined;

  readonly #fifoSize: number;
  #fifoHead = 0;
  #fifoUsed = 0;

  // These hold each frame's bookkeeping, indexed by the slot of the frame's last descriptor.
  readonly #fifoBytes: Int32Array;
  readonly #lengths: Int32Array;
  readonly #callbacks: (SendCallback | undefined)[];
  readonly #zeroCopyRefs: ZeroCopyRefs;

  constructor(parts: GqiTxResources) {
    this.memory = parts.fifo;
    this.#size = parts.size;
    this.#descriptors = parts.descriptors.view;
    this.#pages = parts.pages;
    this.#doorbell = parts.doorbell;
    this.#counter = parts.counter;
    this.#counters = parts.counters;
    this.#completed = this.#committed = this.#reserved = parts.counter.read();
    this.#fifoSize = parts.fifo.bytes.length;
    this.#fifoBytes = new Int32Array(parts.size);
    this.#lengths = new Int32Array(parts.size);
    this.#callbacks = Array<undefined>(parts.size).fill(undefined);
    this.#zeroCopyRefs = new ZeroCopyRefs(parts.size);
  }

  get nextSlot(): number {
    return this.#reserved & (this.#size - 1);
  }

  reserve(length: number, callback: SendCallback | undefined): number {
    if (this.#lacksRoom(1)) return NO_ROOM;
    const slot = this.#reserved & (this.#size - 1);
    const offset = this.#allocateFifo(slot, length);
    if (offset === NO_ROOM) return NO_ROOM;
    this.#writeDescriptor(slot, PLAIN_PACKET_WORD, (length << 16) | length, offset);
    this.#recordFrame(slot, 1, length, callback);
    return offset;
  }

  offloadChecksum(slot: number, l4: number, checksumOffset: number): void {
    const at = slot * DESCRIPTOR_SIZE;
    this.#descriptors.setInt32(
      at,
      this.#descriptors.getInt32(at) | checksumBits(l4, checksumOffset),
    );
  }

  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    const { l3, l4, headerLength, checksumOffset, mss, ipv6 } = offload;
    const count = mss > 0 ? 2 : 1;
    if (this.#lacksRoom(count)) return false;
    const first = this.#reserved & (this.#size - 1);
    // Record the frame at its last slot, so its FIFO bytes are freed only when all of it completes.
    const last = (this.#reserved + count - 1) & (this.#size - 1);
    const offset = this.#allocateFifo(last, frame.length);
    if (offset === NO_ROOM) return false;
    copyInto(this.memory, offset, frame);
    seedChecksum(this.memory, offset, offload, frame.length - l4);

    // With TSO, the first descriptor covers exactly the headers.
    const firstLength = mss > 0 ? headerLength : frame.length;
    const kind = mss > 0 ? gqiTxType.tso : gqiTxType.standard;
    const head = (kind << (24 + type.bitOffset)) | checksumBits(l4, checksumOffset) | count;
    this.#writeDescriptor(first, head, (frame.length << 16) | firstLength, offset);
    if (mss > 0) {
      const segmentFlags =
        (gqiTxType.segment << type.bitOffset) | (ipv6 ? gqiTxSegment.fields.ipv6.mask : 0);
      this.#writeDescriptor(
        last,
        (segmentFlags << 24) | ((l3 / 2) << 16),
        (mss << 16) | (frame.length - firstLength),
        offset + firstLength,
      );
      this.#lengths[first] = this.#fifoBytes[first] = 0;
    }
    this.#recordFrame(last, count, frame.length, callback);
    return true;
  }

  reserveInPlace(
    pool: BufferPool,
    offset: number,
    length: number,
    callback?: SendCallback,
  ): boolean {
    if (this.#lacksRoom(1)) return false;
    const slot = this.#reserved & (this.#size - 1);
    this.#fifoBytes[slot] = 0;
    this.#zeroCopyRefs.take(slot, pool, offset);
    this.#writeDescriptor(slot, PLAIN_PACKET_WORD, (length << 16) | length, offset, pool.pages);
    this.#recordFrame(slot, 1, length, callback);
    return true;
  }

  commit(): void {
    if (this.#committed === this.#reserved) return;
    this.#committed = this.#reserved;
    this.#doorbell.ring(this.#committed);
  }

  rollBack(): void {
    const used = this.#fifoUsed;
    this.#settle(this.#committed, this.#reserved, 'cancelled');
    this.#fifoHead = (this.#fifoHead - (used - this.#fifoUsed) + this.#fifoSize) % this.#fifoSize;
    this.#reserved = this.#committed;
  }

  hasWork(): boolean {
    return this.#readCounter() !== this.#completed;
  }

  reap(): number {
    const count = this.#readCounter();
    const finished = (count - this.#completed) | 0;
    if (finished < 0 || finished > ((this.#committed - this.#completed) | 0)) {
      this.#counters.invalidCompletions++;
      this.fault ??= `the TX counter jumped from ${this.#completed >>> 0} to ${count >>> 0}`;
      return 0;
    }
    this.#settle(this.#completed, count, 'sent');
    this.#completed = count;
    return finished;
  }

  /** GQI has no miss completions, so it has no per-frame timeouts to expire. */
  expire(): void {}

  oldestPending(): number {
    return this.inFlight === 0 ? NOTHING_PENDING : this.#completed >>> 0;
  }

  expectReset(): void {
    this.#countBeforeReset = this.#readCounter();
  }

  retire(): void {
    this.#settle(this.#completed, this.#committed, 'unconfirmed');
    this.#completed = this.#committed;
  }

  inspect(): RingsView {
    const size = this.#size;
    const used = (this.#committed - this.#completed) | 0;
    const ready = Math.min(used, Math.max(0, (this.#readCounter() - this.#completed) | 0));
    const [head, tail] = [this.#completed & (size - 1), this.#committed & (size - 1)];
    return {
      rings: [{ kind: 'descriptors', size, head, tail, ready, posted: used - ready }],
      credit: { unit: 'bytes', size: this.#fifoSize, free: this.#fifoSize - this.#fifoUsed },
    };
  }

  /** Reads the event counter, but ignores 0: a reset may zero it, and no frame ends at count 0. */
  #readCounter(): number {
    return this.#counter.read() || (this.#countBeforeReset ?? this.#completed);
  }

  #lacksRoom(descriptors: number): boolean {
    const end = (this.#reserved + descriptors) | 0;
    return (((end || 1) - this.#completed) | 0) > this.#size;
  }

  /**
   * Adds a metadata descriptor, as Linux does for most TCP, to a frame that would end at count 0. A
   * completion at count 0 would look the same as a counter that a reset has zeroed.
   */
  #padPastCountZero(descriptors: number): void {
    const view = this.#descriptors;
    const first = (this.#size - descriptors) * DESCRIPTOR_SIZE;
    view.setUint8(first + descriptorCount.offset, descriptors + 1);
    // The metadata descriptor must come second, so a TSO segment descriptor moves to slot 0.
    const second = (first + DESCRIPTOR_SIZE) % (this.#size * DESCRIPTOR_SIZE);
    for (let at = 0; at < DESCRIPTOR_SIZE; at += 4) {
      view.setInt32(at, view.getInt32(second + at));
      view.setInt32(second + at, at === 0 ? METADATA_WORD : 0);
    }
    view.setInt32(second + pathHash.offset, PATH_HASH);
    this.#lengths[0] = this.#fifoBytes[0] = 0;
    this.#reserved = 1;
  }

  /** Writes a packet or a segment descriptor. Each is two 32-bit words and a 64-bit address. */
  #writeDescriptor(
    slot: number,
    head: number,
    lengths: number,
    offset: number,
    pages = this.#pages,
  ): void {
    const view = this.#descriptors;
    const at = slot * DESCRIPTOR_SIZE;
    view.setInt32(at, head);
    view.setInt32(at + LENGTHS, lengths);
    view.setInt32(at + ADDRESS, pages.high(offset));
    view.setInt32(at + ADDRESS + 4, pages.low(offset));
  }

  #recordFrame(
    slot: number,
    descriptors: number,
    length: number,
    callback: SendCallback | undefined,
  ): void {
    this.#lengths[slot] = length;
    if (callback !== undefined) this.#callbacks[slot] = callback;
    this.#reserved = (this.#reserved + descriptors) | 0;
    this.inFlight++;
    if (this.#reserved === 0) this.#padPastCountZero(descriptors);
  }

  /** Allocates contiguous FIFO bytes. If the frame does not fit before the end, it wraps to 0. */
  #allocateFifo(slot: number, length: number): number {
    if (this.#fifoUsed === 0) this.#fifoHead = 0;
    const size = (length + ALIGNMENT_MASK) & ~ALIGNMENT_MASK;
    const wraps = this.#fifoHead + size > this.#fifoSize;
    const cost = wraps ? this.#fifoSize - this.#fifoHead + size : size;
    if (this.#fifoUsed + cost > this.#fifoSize) return NO_ROOM;
    const offset = wraps ? 0 : this.#fifoHead;
    this.#fifoHead = offset + size;
    this.#fifoUsed += cost;
    this.#fifoBytes[slot] = cost;
    return offset;
  }

  #settle(from: number, to: number, status: SendStatus): void {
    let frames = 0;
    let bytes = 0;
    for (let position = from; position !== to; position = (position + 1) | 0) {
      const slot = position & (this.#size - 1);
      this.#fifoUsed -= this.#fifoBytes[slot]!;
      this.#zeroCopyRefs.release(slot);
      if (this.#lengths[slot] !== 0) frames++;
      bytes += this.#lengths[slot]!;
      const callback = this.#callbacks[slot];
      if (callback === undefined) continue;
      this.#callbacks[slot] = undefined;
      callback.settle(status);
    }
    this.inFlight -= frames;
    this.#counters[status] += frames;
    if (status === 'sent') this.#counters.bytes += bytes;
  }
}
