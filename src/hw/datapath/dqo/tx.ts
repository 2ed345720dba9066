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
import { copyInto } from '../../../util/copy.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, PageTable } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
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

const DESCRIPTOR_SIZE = dqoTxData.size;
const FLAGS = dqoTxData.fields.type.offset;
const TAG_AND_LENGTH = dqoTxData.fields.tag.offset;
const END_OF_PACKET = dqoTxData.fields.endOfPacket.mask;
const REPORT_EVENT = dqoTxData.fields.reportEvent.mask;
const CHECKSUM = dqoTxData.fields.checksum.mask;
const tsoContext = dqoTxTsoContext.fields;
const DATA = dqoTxType.data;
const COMPLETION_SIZE = dqoTxCompletion.size;
const COMPLETION_TAG = dqoTxCompletion.fields.tag.offset;
const { mask: TYPE_MASK, bitOffset: TYPE_SHIFT } = dqoTxCompletion.fields.type;
const ALTERNATE_MISS = dqo.alternateMissTagMask;
const REPORT_INTERVAL = dqo.minReportEventInterval;
const RING_GAP = dqo.txRingGap;
const PACKET = dqoCompletionType.packet;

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

export class DqoTxRing implements TxRing {
  readonly memory: DmaRegion;
  readonly fault = undefined;

  readonly #mask: number;
  readonly #maxBuffer: number;
  readonly #descriptors: DataView;
  readonly #completions: CompletionRing;
  readonly #pages: PageTable;
  readonly #doorbell: Doorbell;
  readonly #counters: TxCounters;
  readonly #buffers: TxBuffers;
  readonly #tags: TxTags;

  // The device has fetched up to `#head`, the doorbell is at `#committed`, and we write at `#tail`.
  #head = 0;
  #committed = 0;
  #tail = 0;
  #sinceReportEvent = 0;
  #sinceReportEventAtCommit = 0;

  constructor(parts: DqoTxResources) {
    this.memory = parts.buffers;
    this.#mask = parts.size - 1;
    this.#maxBuffer = parts.maxBuffer;
    this.#descriptors = parts.descriptors.view;
    const { generation } = dqoTxCompletion.fields;
    this.#completions = new CompletionRing(parts.completions, COMPLETION_SIZE, generation);
    this.#pages = parts.pages;
    this.#doorbell = parts.doorbell;
    this.#counters = parts.counters;
    // The completion ring has no head doorbell, so only the limit on tags prevents its overrun.
    const maxTags = txTagLimit(parts.size, this.#completions.size);
    this.#buffers = new TxBuffers(parts.buffers.bytes.length, maxTags);
    this.#tags = new TxTags(this.#buffers, parts.counters);
  }

  get inFlight(): number {
    return this.#tags.inFlight;
  }

  get deadline(): number {
    return this.#tags.deadline;
  }

  get nextSlot(): number {
    return this.#tail;
  }

  reserve(length: number, callback: SendCallback | undefined): number {
    return this.#reserveFrame(length, callback, 0);
  }

  /** The device finds the checksum by itself. As in Linux, each of the frame's descriptors asks. */
  offloadChecksum(slot: number): void {
    for (let flags = 0; !(flags & END_OF_PACKET); slot = (slot + 1) & this.#mask) {
      const at = slot * DESCRIPTOR_SIZE + FLAGS;
      flags = this.#descriptors.getInt32(at, true);
      this.#descriptors.setInt32(at, flags | CHECKSUM, true);
    }
  }

  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    if (offload.mss > 0) return this.#reserveSegmented(frame, offload, callback);
    const offset = this.#reserveFrame(frame.length, callback, CHECKSUM);
    if (offset === NO_ROOM) return false;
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
    if (this.#tags.freeCount === 0 || this.#freeSlots() < 1) return false;
    const tag = this.#tags.take(length, callback);
    this.#buffers.zeroCopyRefs.take(tag, pool, offset);
    this.#writeData(pool.pages, offset, length, tag, END_OF_PACKET);
    return true;
  }

  commit(): void {
    if (this.#committed === this.#tail) return;
    this.#committed = this.#tail;
    this.#sinceReportEventAtCommit = this.#sinceReportEvent;
    this.#tags.commit();
    this.#doorbell.ring(this.#tail);
  }

  rollBack(): void {
    this.#tags.rollBack();
    this.#tail = this.#committed;
    this.#sinceReportEvent = this.#sinceReportEventAtCommit;
  }

  hasWork(): boolean {
    return this.#completions.countReady(1) > 0;
  }

  reap(now: number): number {
    const { view, size } = this.#completions;
    const tags = this.#tags;
    const count = this.#completions.countReady(size);
    const start = this.#completions.consume(count);
    for (let at = start; at < start + count * COMPLETION_SIZE; at += COMPLETION_SIZE) {
      const type = (view.getUint16(at, true) & TYPE_MASK) >> TYPE_SHIFT;
      const value = view.getUint16(at + COMPLETION_TAG, true);
      const isPlain = type === PACKET && value < ALTERNATE_MISS;
      const isValid = isPlain
        ? tags.complete(value)
        : this.#handleOtherCompletion(type, value, now);
      if (!isValid) this.#counters.invalidCompletions++;
    }
    return count;
  }

  expire(now: number): void {
    this.#tags.expire(now);
  }

  oldestPending(): number {
    return this.#tags.oldestPending();
  }

  retire(): void {
    this.#tags.retire();
  }

  inspect(): RingsView {
    const [size, head, tail] = [this.#mask + 1, this.#head, this.#committed];
    return {
      rings: [
        { kind: 'descriptors', size, head, tail, ready: 0, posted: (tail - head) & this.#mask },
        this.#completions.inspect(this.inFlight),
      ],
      credit: { unit: 'tags', size: this.#buffers.tagCount, free: this.#tags.freeCount },
    };
  }

  /** Handles every completion but a normal packet completion. Returns false if it is invalid. */
  #handleOtherCompletion(type: number, value: number, now: number): boolean {
    switch (type) {
      case PACKET:
        return this.#tags.miss(value & ~ALTERNATE_MISS, now);
      case dqoCompletionType.descriptor:
        return this.#advanceHead(value);
      case dqoCompletionType.miss:
        return this.#tags.miss(value, now);
      case dqoCompletionType.reinjection:
        return this.#tags.reinject(value);
      default:
        return false;
    }
  }

  #advanceHead(head: number): boolean {
    const outstanding = (this.#committed - this.#head) & this.#mask;
    if (head > this.#mask || ((head - this.#head) & this.#mask) > outstanding) return false;
    this.#head = head;
    return true;
  }

  #freeSlots(): number {
    return this.#mask - RING_GAP - ((this.#tail - this.#head) & this.#mask);
  }

  #reserveFrame(length: number, callback: SendCallback | undefined, flags: number): number {
    if (this.#tags.freeCount === 0) return NO_ROOM;
    if (length > SMALL_BUFFER) {
      if (!this.#hasLargeRoom(length, 0)) return NO_ROOM;
      return this.#writeLarge(this.#tags.take(length, callback), length, flags, true);
    }
    if (this.#freeSlots() < 1) return NO_ROOM;
    const tag = this.#tags.take(length, callback);
    const offset = this.#buffers.dedicatedOffset(tag, length);
    this.#writeData(this.#pages, offset, length, tag, flags | END_OF_PACKET);
    return offset;
  }

  /** Reserves a TSO frame. Descriptors are full, so one MSS spans at most 7 of the 10 allowed. */
  #reserveSegmented(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean {
    const { headerLength, mss } = offload;
    if (this.#tags.freeCount === 0 || !this.#hasLargeRoom(frame.length, 1)) return false;
    const tag = this.#tags.take(frame.length, callback);
    this.#writeTsoContext(frame.length - headerLength, mss, headerLength);
    for (let done = 0; done < frame.length; done += LARGE_BUFFER) {
      const part = frame.subarray(done, done + LARGE_BUFFER);
      const isLast = done + part.length === frame.length;
      const offset = this.#writeLarge(tag, part.length, CHECKSUM, isLast);
      copyInto(this.memory, offset, part);
      // Unlike in GQI, the pseudo-header sum of a TSO frame leaves out the length.
      if (done === 0) seedChecksum(this.memory, offset, offload, 0);
    }
    return true;
  }

  #hasLargeRoom(length: number, contexts: number): boolean {
    return (
      this.#freeSlots() >= Math.ceil(length / this.#maxBuffer) + contexts &&
      this.#buffers.hasRoomFor(length)
    );
  }

  /** Posts a large buffer. No descriptor crosses a page, as pages may be far apart on the bus. */
  #writeLarge(tag: number, length: number, flags: number, ends: boolean): number {
    const offset = this.#buffers.takeLarge(tag);
    for (let done = 0; done < length; done += this.#maxBuffer) {
      const left = length - done;
      const end = ends && left <= this.#maxBuffer ? END_OF_PACKET : 0;
      const size = Math.min(left, this.#maxBuffer);
      this.#writeData(this.#pages, offset + done, size, tag, flags | end);
    }
    return offset;
  }

  #writeTsoContext(payloadLength: number, mss: number, headerLength: number): void {
    const view = this.#descriptors;
    const at = this.#tail * DESCRIPTOR_SIZE;
    view.setInt32(at, payloadLength, true);
    view.setInt32(at + tsoContext.mss.offset, mss | (headerLength << 16), true);
    view.setInt32(at + FLAGS, dqoTxType.tsoContext | tsoContext.tso.mask, true);
    view.setInt32(at + TAG_AND_LENGTH, 0, true);
    this.#sinceReportEvent++;
    this.#tail = (this.#tail + 1) & this.#mask;
  }

  /** Writes all 16 bytes of a data descriptor, since the device can misread stale bits. */
  #writeData(pages: PageTable, offset: number, length: number, tag: number, flags: number): void {
    let report = 0;
    if (++this.#sinceReportEvent >= REPORT_INTERVAL && flags & END_OF_PACKET) {
      report = REPORT_EVENT;
      this.#sinceReportEvent = 0;
    }
    const view = this.#descriptors;
    const at = this.#tail * DESCRIPTOR_SIZE;
    view.setInt32(at, pages.low(offset), true);
    view.setInt32(at + 4, pages.high(offset), true);
    view.setInt32(at + FLAGS, DATA | flags | report, true);
    view.setInt32(at + TAG_AND_LENGTH, tag | (length << 16), true);
    this.#tail = (this.#tail + 1) & this.#mask;
  }
}
