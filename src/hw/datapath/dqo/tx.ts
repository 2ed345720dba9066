// DQO transmit. Descriptor completions free ring slots. Packet completions free tags and buffers,
// in any order. Reference: gve_clean_tx_done_dqo in Linux's gve_tx_dqo.c.
import {
  dqo,
  dqoCompletionType,
  dqoTxCompletion,
  dqoTxData,
  dqoTxTsoContext,
  dqoTxType,
  txTagLimit,
} from '../../../protocol/dqo.js';
import { wordsOf } from '../../../util/bytes.js';
import { copyInto } from '../../../util/copy.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, PageTable } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
import { PREFETCH_DESCRIPTORS, prefetchForWrite } from '../prefetch.js';
import type { RingsView } from '../ring-view.js';
import {
  NO_ROOM,
  seedChecksum,
  type Offload,
  type SendCallback,
  type TxCounters,
  type TxRing,
} from '../rings.js';
import { CompletionRing } from './completion-ring.js';
import { LARGE_BUFFER, SMALL_BUFFER, TxBuffers, TxTags } from './tx-tags.js';

// A descriptor is written in 32-bit words. The first two of a data descriptor are its address.
const DESCRIPTOR_WORDS = dqoTxData.size / 4;
const FLAGS = dqoTxData.fields.type.offset / 4;
const TAG_AND_LENGTH = dqoTxData.fields.tag.offset / 4;
const END_OF_PACKET = dqoTxData.fields.endOfPacket.mask;
const REPORT_EVENT = dqoTxData.fields.reportEvent.mask;
const CHECKSUM = dqoTxData.fields.checksum.mask;
const tsoContext = dqoTxTsoContext.fields;
const DATA = dqoTxType.data;
const COMPLETION_SIZE = dqoTxCompletion.size;
const TAG_SHIFT = 8 * dqoTxCompletion.fields.tag.offset;
const { mask: TYPE_MASK, bitOffset: TYPE_SHIFT } = dqoTxCompletion.fields.type;
const ALTERNATE_MISS = dqo.alternateMissTagMask;
const REPORT_INTERVAL = dqo.minReportEventInterval;
const RING_GAP = dqo.txRingGap;
const PACKET = dqoCompletionType.packet;
const MAX_SMALL = SMALL_BUFFER;
const PREFETCH_MASK = PREFETCH_DESCRIPTORS - 1;

export interface DqoTxResources {
  readonly size: number;
  /** The most bytes in one data descriptor: a page in DQO-RDA, or half a page in DQO-QPL. */
  readonly maxBuffer: number;
  readonly descriptors: DmaRegion;
  readonly completions: DmaRegion;
  readonly buffers: DmaRegion;
  readonly pages: PageTable;
  readonly doorbell: Doorbell;
  readonly counters: TxCounters;
}

// The fields are declared, not `#private`, for speed. See "The packet path" in architecture.md.
export class DqoTxRing implements TxRing {
  declare readonly memory: DmaRegion;
  readonly fault = undefined;

  declare private readonly mask: number;
  declare private readonly maxBuffer: number;
  declare private readonly descriptors: Int32Array;
  declare private readonly completions: CompletionRing;
  declare private readonly pages: PageTable;
  declare private readonly doorbell: Doorbell;
  declare private readonly counters: TxCounters;
  declare private readonly buffers: TxBuffers;
  declare private readonly tags: TxTags;

  // The device has fetched up to `head`, the doorbell is at `committed`, and we write at `tail`.
  private head = 0;
  private committed = 0;
  private tail = 0;
  private sinceReportEvent = 0;
  private sinceReportEventAtCommit = 0;

  constructor(parts: DqoTxResources) {
    this.memory = parts.buffers;
    this.mask = parts.size - 1;
    this.maxBuffer = parts.maxBuffer;
    this.descriptors = wordsOf(parts.descriptors.bytes);
    const { generation } = dqoTxCompletion.fields;
    this.completions = new CompletionRing(parts.completions, COMPLETION_SIZE, generation);
    this.pages = parts.pages;
    this.doorbell = parts.doorbell;
    this.counters = parts.counters;
    // The completion ring has no head doorbell, so only the limit on tags prevents its overrun.
    const maxTags = txTagLimit(parts.size, this.completions.size);
    this.buffers = new TxBuffers(parts.buffers.bytes.length, maxTags);
    this.tags = new TxTags(this.buffers, parts.counters);
  }

  get inFlight(): number {
    return this.tags.inFlight;
  }

  get deadline(): number {
    return this.tags.deadline;
  }

  get nextSlot(): number {
    return this.tail;
  }

  reserve(length: number, callback: SendCallback | undefined): number {
    if (length > MAX_SMALL) return this.reserveLarge(length, callback);
    if (this.isFull()) return NO_ROOM;
    if ((this.tail & PREFETCH_MASK) === 0) this.prefetchWithBuffers(length);
    const tag = this.tags.take(length, callback);
    const offset = this.buffers.dedicatedOffset(tag, length);
    this.writeData(this.pages, offset, length, tag, END_OF_PACKET);
    return offset;
  }

  /** The device finds the checksum by itself. As in Linux, each of the frame's descriptors asks. */
  offloadChecksum(slot: number): void {
    for (let flags = 0; !(flags & END_OF_PACKET); slot = (slot + 1) & this.mask) {
      flags = this.descriptors[slot * DESCRIPTOR_WORDS + FLAGS]! |= CHECKSUM;
    }
  }

  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    if (offload.mss > 0) return this.reserveSegmented(frame, offload, callback);
    const slot = this.tail;
    const offset = this.reserve(frame.length, callback);
    if (offset === NO_ROOM) return false;
    this.offloadChecksum(slot);
    copyInto(this.memory, offset, frame);
    seedChecksum(this.memory, offset, offload, frame.length - offload.l4);
    return true;
  }

  reserveInPlace(
    pool: BufferPool,
    offset: number,
    length: number,
    callback?: SendCallback,
  ): boolean {
    if (this.isFull()) return false;
    if ((this.tail & PREFETCH_MASK) === 0) this.prefetchDescriptors();
    const tag = this.tags.take(length, callback);
    this.buffers.zeroCopyRefs.take(tag, pool, offset);
    this.writeData(pool.pages, offset, length, tag, END_OF_PACKET);
    return true;
  }

  commit(): void {
    if (this.committed === this.tail) return;
    this.committed = this.tail;
    this.sinceReportEventAtCommit = this.sinceReportEvent;
    this.tags.commit();
    this.doorbell.ring(this.tail);
  }

  rollBack(): void {
    this.tags.rollBack();
    this.tail = this.committed;
    this.sinceReportEvent = this.sinceReportEventAtCommit;
  }

  hasWork(): boolean {
    return this.completions.countReady(1) > 0;
  }

  reap(now: number): number {
    const { view, size } = this.completions;
    const tags = this.tags;
    const count = this.completions.countReady(size);
    const start = this.completions.consume(count);
    const end = start + count * COMPLETION_SIZE;
    let sent = 0;
    let bytes = 0;
    for (let at = start; at < end; at += COMPLETION_SIZE) {
      const word = view.getInt32(at, true);
      const type = (word & TYPE_MASK) >> TYPE_SHIFT;
      const value = word >>> TAG_SHIFT;
      const length = type === PACKET && value < ALTERNATE_MISS ? tags.complete(value) : 0;
      if (length > 0) {
        sent++;
        bytes += length;
      } else if (!this.handleOtherCompletion(type, value, now)) {
        this.counters.invalidCompletions++;
      }
    }
    this.counters.sent += sent;
    this.counters.bytes += bytes;
    return count;
  }

  expire(now: number): void {
    this.tags.expire(now);
  }

  oldestPending(): number {
    return this.tags.oldestPending();
  }

  retire(): void {
    this.tags.retire();
  }

  inspect(): RingsView {
    const [size, head, tail] = [this.mask + 1, this.head, this.committed];
    return {
      rings: [
        { kind: 'descriptors', size, head, tail, ready: 0, posted: (tail - head) & this.mask },
        this.completions.inspect(this.inFlight),
      ],
      credit: { unit: 'tags', size: this.buffers.tagCount, free: this.tags.freeCount },
    };
  }

  /** Handles every completion but that of a posted packet. Returns false if it is invalid. */
  private handleOtherCompletion(type: number, value: number, now: number): boolean {
    switch (type) {
      case PACKET:
        return value >= ALTERNATE_MISS && this.tags.miss(value - ALTERNATE_MISS, now);
      case dqoCompletionType.descriptor:
        return this.advanceHead(value);
      case dqoCompletionType.miss:
        return this.tags.miss(value, now);
      case dqoCompletionType.reinjection:
        return this.tags.reinject(value);
      default:
        return false;
    }
  }

  private advanceHead(head: number): boolean {
    const outstanding = (this.committed - this.head) & this.mask;
    if (head > this.mask || ((head - this.head) & this.mask) > outstanding) return false;
    this.head = head;
    return true;
  }

  private freeSlots(): number {
    return this.mask - RING_GAP - ((this.tail - this.head) & this.mask);
  }

  private isFull(): boolean {
    return this.tags.freeCount === 0 || this.freeSlots() < 1;
  }

  /** Claims the cache lines of the next descriptors, and returns how many descriptors that is. */
  private prefetchDescriptors(): number {
    const count = Math.min(PREFETCH_DESCRIPTORS, this.freeSlots(), this.tags.freeCount);
    prefetchForWrite(this.descriptors, this.tail * DESCRIPTOR_WORDS, count * DESCRIPTOR_WORDS);
    return count;
  }

  /** Claims the next descriptors, and the start of as many buffers for frames of this length. */
  private prefetchWithBuffers(length: number): void {
    const count = this.prefetchDescriptors();
    const { buffers, tags } = this;
    const { bytes } = this.memory;
    for (let ahead = 0; ahead < count; ahead++)
      bytes[buffers.dedicatedOffset(tags.peek(ahead), length)] = 0;
  }

  private reserveLarge(length: number, callback: SendCallback | undefined): number {
    if (!this.hasLargeRoom(length, 0)) return NO_ROOM;
    return this.writeLarge(this.tags.take(length, callback), length, 0, true);
  }

  /** Reserves a TSO frame. Descriptors are full, so one MSS spans at most 7 of the 10 allowed. */
  private reserveSegmented(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    const { headerLength, mss } = offload;
    if (!this.hasLargeRoom(frame.length, 1)) return false;
    const tag = this.tags.take(frame.length, callback);
    this.writeTsoContext(frame.length - headerLength, mss, headerLength);
    for (let done = 0; done < frame.length; done += LARGE_BUFFER) {
      const part = frame.subarray(done, done + LARGE_BUFFER);
      const isLast = done + part.length === frame.length;
      const offset = this.writeLarge(tag, part.length, CHECKSUM, isLast);
      copyInto(this.memory, offset, part);
      // Unlike in GQI, the pseudo-header sum of a TSO frame leaves out the length.
      if (done === 0) seedChecksum(this.memory, offset, offload, 0);
    }
    return true;
  }

  private hasLargeRoom(length: number, contexts: number): boolean {
    return (
      this.tags.freeCount > 0 &&
      this.freeSlots() >= Math.ceil(length / this.maxBuffer) + contexts &&
      this.buffers.hasRoomFor(length)
    );
  }

  /** Posts a large buffer. No descriptor crosses a page, as pages may be far apart on the bus. */
  private writeLarge(tag: number, length: number, flags: number, ends: boolean): number {
    const offset = this.buffers.takeLarge(tag);
    for (let done = 0; done < length; done += this.maxBuffer) {
      const left = length - done;
      const end = ends && left <= this.maxBuffer ? END_OF_PACKET : 0;
      const size = Math.min(left, this.maxBuffer);
      this.writeData(this.pages, offset + done, size, tag, flags | end);
    }
    return offset;
  }

  private writeTsoContext(payloadLength: number, mss: number, headerLength: number): void {
    const words = this.descriptors;
    const at = this.tail * DESCRIPTOR_WORDS;
    words[at] = payloadLength;
    words[at + tsoContext.mss.offset / 4] = mss | (headerLength << 16);
    words[at + FLAGS] = dqoTxType.tsoContext | tsoContext.tso.mask;
    words[at + TAG_AND_LENGTH] = 0;
    this.sinceReportEvent++;
    this.tail = (this.tail + 1) & this.mask;
  }

  /** Writes all 16 bytes of a data descriptor, since the device can misread stale bits. */
  private writeData(
    pages: PageTable,
    offset: number,
    length: number,
    tag: number,
    flags: number,
  ): void {
    if (++this.sinceReportEvent >= REPORT_INTERVAL && flags & END_OF_PACKET) {
      flags |= REPORT_EVENT;
      this.sinceReportEvent = 0;
    }
    const words = this.descriptors;
    const tail = this.tail;
    const at = tail * DESCRIPTOR_WORDS;
    words[at] = pages.low(offset);
    words[at + 1] = pages.high(offset);
    words[at + FLAGS] = DATA | flags;
    words[at + TAG_AND_LENGTH] = tag | (length << 16);
    this.tail = (tail + 1) & this.mask;
  }
}
