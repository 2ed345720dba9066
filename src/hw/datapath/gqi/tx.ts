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
const PLAIN_PACKET =
  (gqiTxType.standard << (24 + type.bitOffset)) | (1 << (8 * (3 - descriptorCount.offset)));
/** Bytes 0 to 3 of a metadata descriptor for the default path. */
const METADATA =
  (gqiTxType.metadata << (24 + type.bitOffset)) | (gqiPathHash.l4 << (16 + hashType.bitOffset));
/**
 * Linux always says "L4" there, with a number that the socket drew at random and that is never 0.
 * Any other number is therefore one that real devices get.
 */
const PATH_HASH = 1;

export interface GqiTxParts {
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
  /** The counter as it was just before the device was asked to reset. */
  #lastCount: number | undefined;

  readonly #fifoSize: number;
  #fifoHead = 0;
  #fifoUsed = 0;

  // For each frame, at the slot of its last descriptor.
  readonly #fifoCosts: Int32Array;
  readonly #lengths: Int32Array;
  readonly #callbacks: (SendCallback | undefined)[];
  readonly #zeroCopyRefs: ZeroCopyRefs;

  constructor(parts: GqiTxParts) {
    this.memory = parts.fifo;
    this.#size = parts.size;
    this.#descriptors = parts.descriptors.view;
    this.#pages = parts.pages;
    this.#doorbell = parts.doorbell;
    this.#counter = parts.counter;
    this.#counters = parts.counters;
    this.#completed = this.#committed = this.#reserved = parts.counter.read();
    this.#fifoSize = parts.fifo.bytes.length;
    this.#fifoCosts = new Int32Array(parts.size);
    this.#lengths = new Int32Array(parts.size);
    this.#callbacks = Array<undefined>(parts.size).fill(undefined);
    this.#zeroCopyRefs = new ZeroCopyRefs(parts.size);
  }

  reserve(length: number, callback: SendCallback | undefined): number {
    if (this.#lacksRoom(1)) return NO_ROOM;
    const slot = this.#reserved & (this.#size - 1);
    const offset = this.#takeFifo(slot, length);
    if (offset === NO_ROOM) return NO_ROOM;
    this.#write(slot, PLAIN_PACKET, (length << 16) | length, offset);
    this.#account(slot, 1, length, callback);
    return offset;
  }

  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    const { l3, l4, headerLength, checksumOffset, mss, ipv6 } = offload;
    const count = mss > 0 ? 2 : 1;
    if (this.#lacksRoom(count)) return false;
    const first = this.#reserved & (this.#size - 1);
    // The accounts go with the last descriptor, so the FIFO is freed only once the device is past it.
    const last = (this.#reserved + count - 1) & (this.#size - 1);
    const offset = this.#takeFifo(last, frame.length);
    if (offset === NO_ROOM) return false;
    copyInto(this.memory, offset, frame);
    seedChecksum(this.memory, offset, offload, frame.length - l4);

    // With TSO the first segment is exactly the headers.
    const firstLength = mss > 0 ? headerLength : frame.length;
    const flags =
      ((mss > 0 ? gqiTxType.tso : gqiTxType.standard) << type.bitOffset) | checksum.mask;
    const head = (flags << 24) | ((checksumOffset / 2) << 16) | ((l4 / 2) << 8) | count;
    this.#write(first, head, (frame.length << 16) | firstLength, offset);
    if (mss > 0) {
      const segmentFlags =
        (gqiTxType.segment << type.bitOffset) | (ipv6 ? gqiTxSegment.fields.ipv6.mask : 0);
      this.#write(
        last,
        (segmentFlags << 24) | ((l3 / 2) << 16),
        (mss << 16) | (frame.length - firstLength),
        offset + firstLength,
      );
      this.#lengths[first] = this.#fifoCosts[first] = 0;
    }
    this.#account(last, count, frame.length, callback);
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
    this.#fifoCosts[slot] = 0;
    this.#zeroCopyRefs.take(slot, pool, offset);
    this.#write(slot, PLAIN_PACKET, (length << 16) | length, offset, pool.pages);
    this.#account(slot, 1, length, callback);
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
    return this.#count() !== this.#completed;
  }

  reap(): number {
    const count = this.#count();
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

  /** GQI has no timeouts of its own. */
  expire(): void {}

  oldestPending(): number {
    return this.inFlight === 0 ? NOTHING_PENDING : this.#completed >>> 0;
  }

  expectReset(): void {
    this.#lastCount = this.#count();
  }

  retire(): void {
    this.#settle(this.#completed, this.#committed, 'unconfirmed');
    this.#completed = this.#committed;
  }

  inspect(): RingsView {
    const size = this.#size;
    const used = (this.#committed - this.#completed) | 0;
    const ready = Math.min(used, Math.max(0, (this.#count() - this.#completed) | 0));
    const [head, tail] = [this.#completed & (size - 1), this.#committed & (size - 1)];
    return {
      rings: [{ kind: 'descriptors', size, head, tail, ready, posted: used - ready }],
      credit: { unit: 'bytes', size: this.#fifoSize, free: this.#fifoSize - this.#fifoUsed },
    };
  }

  /** A reset may zero the counter, so 0 is no news. No frame ends there. */
  #count(): number {
    return this.#counter.read() || (this.#lastCount ?? this.#completed);
  }

  #lacksRoom(descriptors: number): boolean {
    const end = (this.#reserved + descriptors) | 0;
    return (((end || 1) - this.#completed) | 0) > this.#size;
  }

  /** Lengthens the frame that would end at count 0 by a metadata descriptor, as Linux gives most TCP. */
  #stepPastZero(descriptors: number): void {
    const view = this.#descriptors;
    const first = (this.#size - descriptors) * DESCRIPTOR_SIZE;
    view.setUint8(first + descriptorCount.offset, descriptors + 1);
    // It must come second, so a TSO frame's segment moves up to slot 0.
    const second = (first + DESCRIPTOR_SIZE) % (this.#size * DESCRIPTOR_SIZE);
    for (let at = 0; at < DESCRIPTOR_SIZE; at += 4) {
      view.setInt32(at, view.getInt32(second + at));
      view.setInt32(second + at, at === 0 ? METADATA : 0);
    }
    view.setInt32(second + pathHash.offset, PATH_HASH);
    this.#lengths[0] = this.#fifoCosts[0] = 0;
    this.#reserved = 1;
  }

  /** Both kinds of descriptor are two words and an address. */
  #write(slot: number, head: number, lengths: number, offset: number, pages = this.#pages): void {
    const view = this.#descriptors;
    const at = slot * DESCRIPTOR_SIZE;
    view.setInt32(at, head);
    view.setInt32(at + LENGTHS, lengths);
    view.setInt32(at + ADDRESS, pages.high(offset));
    view.setInt32(at + ADDRESS + 4, pages.low(offset));
  }

  #account(
    slot: number,
    descriptors: number,
    length: number,
    callback: SendCallback | undefined,
  ): void {
    this.#lengths[slot] = length;
    if (callback !== undefined) this.#callbacks[slot] = callback;
    this.#reserved = (this.#reserved + descriptors) | 0;
    this.inFlight++;
    if (this.#reserved === 0) this.#stepPastZero(descriptors);
  }

  /** A frame is never split: if it does not fit before the end, the rest of the lap is skipped. */
  #takeFifo(slot: number, length: number): number {
    if (this.#fifoUsed === 0) this.#fifoHead = 0;
    const size = (length + ALIGNMENT_MASK) & ~ALIGNMENT_MASK;
    const wraps = this.#fifoHead + size > this.#fifoSize;
    const cost = wraps ? this.#fifoSize - this.#fifoHead + size : size;
    if (this.#fifoUsed + cost > this.#fifoSize) return NO_ROOM;
    const offset = wraps ? 0 : this.#fifoHead;
    this.#fifoHead = offset + size;
    this.#fifoUsed += cost;
    this.#fifoCosts[slot] = cost;
    return offset;
  }

  #settle(from: number, to: number, status: SendStatus): void {
    let frames = 0;
    let bytes = 0;
    for (let position = from; position !== to; position = (position + 1) | 0) {
      const slot = position & (this.#size - 1);
      this.#fifoUsed -= this.#fifoCosts[slot]!;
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
