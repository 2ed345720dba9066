// `dqo` has the out-of-order rings. Start here, and then read completion-ring.ts and tx.ts.
// DQO receive. Buffers are posted in ring order and may complete in any order, identified by id.
// Reference: gve_rx_poll_dqo and gve_rx_post_buffers_dqo in Linux's gve_rx_dqo.c.
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { dqo, dqoRxBuffer, dqoRxCompletion, maskInWord } from '../../../protocol/dqo.js';
import { wordsOf } from '../../../util/bytes.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, PageTable } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
import { prefetchForWrite } from '../prefetch.js';
import type { RingsView } from '../ring-view.js';
import type { RxCounters, RxRing } from '../rings.js';
import {
  BATCH_SIZE,
  BufferChain,
  MAX_CHAIN,
  type RxBatch,
  type ChecksumStatus,
  type L3,
  type L4,
  type RxDecoder,
} from '../rx-batch.js';
import { recheckChecksums } from '../rx-checksum.js';
import type { LatestClockReading } from './latest-clock-reading.js';
import { CompletionRing } from './completion-ring.js';
import { admin, l3Type, l4Type, ptypeEntry } from '../../../protocol/admin.js';

const fields = dqoRxCompletion.fields;
const COMPLETION_SIZE = dqoRxCompletion.size;
const ERROR = maskInWord(fields.error);
const { offset: LENGTH, mask: LENGTH_MASK } = fields.length;
const { offset: STATUS_BYTE, mask: END_OF_PACKET } = fields.endOfPacket;
const { offset: HEADER, mask: HEADER_LENGTH } = fields.headerLength;
const RSC = fields.rsc.mask;
const SPLIT_HEADER = fields.splitHeader.mask;
const SPLIT_OR_RSC = maskInWord(fields.splitHeader) | maskInWord(fields.rsc);
const HEADER_OVERFLOW = fields.headerOverflow.mask;
const SEGMENT_LENGTH = fields.rscSegmentLength.offset;
const HASH = fields.hash.offset;
const TIMESTAMP = fields.timestamp.offset;
const BUFFER_ID = fields.bufferId.offset;
const MIN_RX_LENGTH = ETHERNET_HEADER;
// A buffer descriptor is written in 32-bit words, and its id is the first.
const DESCRIPTOR_WORDS = dqoRxBuffer.size / 4;
const ADDRESS_WORD = dqoRxBuffer.fields.address.offset / 4;
const HEADER_ADDRESS_WORD = dqoRxBuffer.fields.headerAddress.offset / 4;

/** The buffers for header split: one for each packet buffer, `stride` bytes apart. */
export interface HeaderBuffers {
  readonly region: DmaRegion;
  readonly pages: PageTable;
  readonly size: number;
  readonly stride: number;
}

export interface DqoRxResources {
  readonly decoder: DqoDecoder;
  readonly clockReadings: LatestClockReading;
  readonly headers: HeaderBuffers | undefined;
  readonly size: number;
  readonly completions: DmaRegion;
  readonly slots: DmaRegion;
  readonly pool: BufferPool;
  readonly doorbell: Doorbell;
  readonly counters: RxCounters;
}

export class DqoRxRing implements RxRing {
  readonly pool: BufferPool;
  readonly fault = undefined;

  readonly #mask: number;
  readonly #slots: Int32Array;
  readonly #completions: CompletionRing;
  readonly #decoder: DqoDecoder;
  readonly #clockReading: LatestClockReading;
  readonly #headers: HeaderBuffers | undefined;
  readonly #doorbell: Doorbell;
  readonly #counters: RxCounters;
  /** Indexed by buffer id: 1 while the buffer is posted to the device. */
  readonly #isPosted: Uint8Array;
  /** The cap on posted buffers. Each yields one completion, so this prevents completion overrun. */
  readonly #maxOutstanding: number;
  #outstanding = 0;
  #tail = 0;
  /** The number of completions read since the ring was created. */
  #consumed = 0;

  // A packet's completions may arrive over several drains.
  readonly #chain = new BufferChain();
  #chainDropReason: 'error' | 'malformed' | undefined;

  constructor(parts: DqoRxResources) {
    this.#mask = parts.size - 1;
    this.#slots = wordsOf(parts.slots.bytes);
    this.#completions = new CompletionRing(parts.completions, COMPLETION_SIZE, fields.generation);
    this.pool = parts.pool;
    this.#decoder = parts.decoder;
    this.#clockReading = parts.clockReadings;
    this.#headers = parts.headers;
    this.#doorbell = parts.doorbell;
    this.#counters = parts.counters;
    this.#isPosted = new Uint8Array(parts.pool.size);
    this.#maxOutstanding = Math.min(parts.size - 1, this.#completions.size);
  }

  get posted(): number {
    return this.#outstanding;
  }

  hasWork(): boolean {
    return this.#completions.countReady(1) > 0;
  }

  drain(batch: RxBatch): number {
    const count = this.#completions.countReady(BATCH_SIZE);
    const start = this.#completions.consume(count);
    const end = start + count * COMPLETION_SIZE;
    batch.decoder = this.#decoder;
    batch.clockReading = this.#clockReading.readingFor(this.#consumed);
    this.#consumed += count;
    for (let at = start; at < end; at += COMPLETION_SIZE) {
      if (!this.#isMidPacket()) at = this.#readPlainPackets(batch, at, end);
      if (at < end) this.#readIntoChain(batch, at);
    }
    return count;
  }

  refill(): void {
    const count = Math.min(this.pool.free.count, this.#maxOutstanding - this.#outstanding);
    if (count < dqo.rxDoorbellMinBatch) return;
    this.#post(count);
    if (this.#headers !== undefined) this.#postHeaders(this.#headers, count);
    this.pool.free.skip(count);
    this.#tail = (this.#tail + count) & this.#mask;
    this.#outstanding += count;
    this.#doorbell.ring(this.#tail);
  }

  /** Unless its interrupt is armed or in polling mode, the device may delay a few completions. */
  addClockReading(reading: bigint, askedAt: number, mayDelayCompletions: boolean): void {
    const { ready, posted } = this.#completions.inspect(this.#outstanding);
    const delayed = mayDelayCompletions
      ? Math.min(posted, dqo.writebackBytes / COMPLETION_SIZE - 1)
      : 0;
    this.#clockReading.add(reading, askedAt, this.#consumed + ready + delayed);
  }

  retire(): void {
    if (this.#isMidPacket()) this.#counters.dropped.malformed++;
    this.#chain.discard(this.pool);
    const posted = this.#isPosted;
    for (let id = 0; id < posted.length; id++) if (posted[id] === 1) this.pool.free.give(id);
    posted.fill(0);
  }

  inspect(): RingsView {
    const completions = this.#completions.inspect(this.#outstanding);
    // The device reports no head index, so a buffer counts as posted until its completion.
    const { posted } = completions;
    const [size, tail] = [this.#mask + 1, this.#tail];
    const head = (tail - posted) & this.#mask;
    return {
      rings: [{ kind: 'buffers', size, head, tail, ready: 0, posted }, completions],
      credit: this.pool.inspect(),
    };
  }

  #isMidPacket(): boolean {
    return this.#chain.count > 0 || this.#chainDropReason !== undefined;
  }

  /** Writes descriptors for `count` free buffers, from the tail on. */
  #post(count: number): void {
    const { free, addresses } = this.pool;
    const slots = this.#slots;
    const posted = this.#isPosted;
    const mask = this.#mask;
    const tail = this.#tail;
    prefetchForWrite(slots, tail * DESCRIPTOR_WORDS, count * DESCRIPTOR_WORDS);
    for (let index = 0; index < count; index++) {
      const id = free.peek(index);
      const at = ((tail + index) & mask) * DESCRIPTOR_WORDS;
      slots[at] = id;
      slots[at + ADDRESS_WORD] = addresses[2 * id]!;
      slots[at + ADDRESS_WORD + 1] = addresses[2 * id + 1]!;
      posted[id] = 1;
    }
  }

  /** Adds each buffer's header buffer to the descriptors that `#post` has just written. */
  #postHeaders({ pages, stride }: HeaderBuffers, count: number): void {
    const slots = this.#slots;
    for (let index = 0; index < count; index++) {
      const at = ((this.#tail + index) & this.#mask) * DESCRIPTOR_WORDS;
      const offset = this.pool.free.peek(index) * stride;
      slots[at + HEADER_ADDRESS_WORD] = pages.low(offset);
      slots[at + HEADER_ADDRESS_WORD + 1] = pages.high(offset);
    }
  }

  /**
   * The fast path, for good packets that lie in one posted buffer with no offload. Returns the
   * offset of the first completion that is anything else, or `end`.
   */
  #readPlainPackets(batch: RxBatch, start: number, end: number): number {
    const { view } = this.#completions;
    const { bufferSize, bufferShift } = this.pool;
    const posted = this.#isPosted;
    let index = batch.count;
    let bytes = 0;
    let at = start;
    for (; at < end; at += COMPLETION_SIZE) {
      const type = view.getInt32(at, true);
      const lengths = view.getInt32(at + LENGTH, true);
      const status = view.getInt32(at + STATUS_BYTE, true);
      const id = view.getUint16(at + BUFFER_ID, true);
      const hash = view.getInt32(at + HASH, true);
      const time = view.getInt32(at + TIMESTAMP, true);
      const length = lengths & LENGTH_MASK;
      if ((type & ERROR) | (lengths & SPLIT_OR_RSC) | (~status & END_OF_PACKET)) break;
      if (length < MIN_RX_LENGTH || length > bufferSize || posted[id] !== 1) break;
      posted[id] = 0;
      batch.setPacket(index, id << bufferShift, length);
      batch.setMetadata(index++, hash, type, status, time);
      bytes += length;
    }
    this.#outstanding -= index - batch.count;
    batch.extend(index - batch.count, bytes);
    return at;
  }

  /** The slow path, which takes any one completion. */
  #readIntoChain(batch: RxBatch, at: number): void {
    const { view } = this.#completions;
    const id = view.getUint16(at + BUFFER_ID, true);
    const last = (view.getUint8(at + STATUS_BYTE) & END_OF_PACKET) !== 0;
    if (this.#isPosted[id] !== 1) return this.#handleInvalidId(last);
    this.#isPosted[id] = 0;
    this.#outstanding--;
    if (this.#chain.count === 0) this.#takeHeader(at, id);
    const length = view.getUint16(at + LENGTH, true) & LENGTH_MASK;
    this.#extendChain(id, length, (view.getInt32(at, true) & ERROR) !== 0);
    if (last) this.#endChain(batch, at);
  }

  /** Handles a completion with a bad buffer id, and drops the packet that it may be a part of. */
  #handleInvalidId(last: boolean): void {
    this.#counters.invalidCompletions++;
    // This completion may be the current packet's end, or a stray. Either way the next valid end
    // closes the chain, and that end may belong to a second packet, so count a second drop now.
    if (last && this.#chain.count > 0) this.#counters.dropped.malformed++;
    if (!last || this.#chain.count > 0) this.#chainDropReason ??= 'malformed';
  }

  #extendChain(id: number, length: number, hasError: boolean): void {
    if (hasError) this.#chainDropReason ??= 'error';
    if (length > this.pool.bufferSize || this.#chain.count === MAX_CHAIN) {
      this.#chainDropReason ??= 'malformed';
    }
    if (this.#chainDropReason === undefined) this.#chain.push(id, length);
    else this.pool.free.give(id);
  }

  /** Records the split header, if there is one, from a packet's first completion. */
  #takeHeader(at: number, id: number): void {
    const { view } = this.#completions;
    const headers = this.#headers;
    const word = view.getUint16(at + HEADER, true);
    const length = word & SPLIT_HEADER ? word & HEADER_LENGTH : 0;
    if (headers === undefined || length === 0 || view.getUint8(at + STATUS_BYTE) & HEADER_OVERFLOW)
      return;
    if (length > headers.size) this.#chainDropReason ??= 'malformed';
    this.#chain.header = { memory: headers.region, offset: id * headers.stride, length };
    this.#chain.length = length;
  }

  #endChain(batch: RxBatch, at: number): void {
    const { view } = this.#completions;
    const segmentLength =
      view.getUint16(at + HEADER, true) & RSC ? view.getUint16(at + SEGMENT_LENGTH, true) : 0;
    const offloads = segmentLength | ((this.#chain.header?.length ?? 0) << 16);
    if (this.#chain.length < ETHERNET_HEADER) this.#chainDropReason ??= 'malformed';
    if (this.#chainDropReason === undefined) {
      const index = batch.addChain(this.#chain, 0);
      const word = (offset: number): number => view.getInt32(at + offset, true);
      batch.setMetadata(index, word(HASH), word(0), word(STATUS_BYTE), word(TIMESTAMP));
      batch.setOffloads(index, offloads);
    } else {
      this.#counters.dropped[this.#chainDropReason]++;
    }
    this.#chain.discard(this.pool);
    this.#chainDropReason = undefined;
  }
}

const PTYPE = maskInWord(fields.ptype);
const IPV6_EXTENSION = maskInWord(fields.ipv6Extension);
const PROCESSED = maskInWord(fields.l3l4Processed);
const L4_ERROR = maskInWord(fields.l4ChecksumError);
const IP_ERROR = maskInWord(fields.ipChecksumError) | maskInWord(fields.outerIpChecksumError);
const TIMESTAMP_VALID = maskInWord(fields.timestampValid);

const L3_NAMES: Record<number, L3> = { [l3Type.ipv4]: 'ipv4', [l3Type.ipv6]: 'ipv6' };
const L4_NAMES: Record<number, L4> = {
  [l4Type.tcp]: 'tcp',
  [l4Type.udp]: 'udp',
  [l4Type.icmp]: 'icmp',
  [l4Type.sctp]: 'sctp',
};

/** The L3 and L4 protocol of each packet type (ptype) number, from the device's ptype map. */
export interface PacketTypes {
  readonly l3: readonly L3[];
  readonly l4: readonly L4[];
}

export function parsePacketTypes(map: Uint8Array): PacketTypes {
  const length = admin.ptypeMapBytes / ptypeEntry.size;
  const column = <Name>({ offset }: { offset: number }, names: Record<number, Name>) => {
    const all = Array<Name | 'other'>(length).fill('other');
    for (let type = 0; type < length; type++)
      all[type] = names[map[type * ptypeEntry.size + offset]!] ?? 'other';
    return all;
  };
  return { l3: column(ptypeEntry.fields.l3, L3_NAMES), l4: column(ptypeEntry.fields.l4, L4_NAMES) };
}

/** Decodes DQO metadata. The `type` and `status` words are a completion's first and third. */
export class DqoDecoder implements RxDecoder {
  readonly #l3: readonly L3[];
  readonly #l4: readonly L4[];

  constructor({ l3, l4 }: PacketTypes) {
    this.#l3 = l3;
    this.#l4 = l4;
  }

  hash(batch: RxBatch, index: number): number {
    return batch.hashWord(index) >>> 0;
  }

  l3(batch: RxBatch, index: number): L3 {
    return this.#l3[(batch.typeWord(index) & PTYPE) >>> 16]!;
  }

  l4(batch: RxBatch, index: number): L4 {
    return this.#l4[(batch.typeWord(index) & PTYPE) >>> 16]!;
  }

  checksum(batch: RxBatch, index: number): ChecksumStatus {
    const status = batch.statusWord(index);
    if ((status & PROCESSED) === 0 || batch.typeWord(index) & IPV6_EXTENSION) return 'unknown';
    if (status & L4_ERROR || (status & IP_ERROR && this.l3(batch, index) === 'ipv4'))
      return recheckChecksums(batch, index);
    return this.l4(batch, index) === 'other' ? 'unknown' : 'good';
  }

  /** Extends the completion's 32-bit timestamp with a clock reading taken within 2 s of it. */
  timestamp(batch: RxBatch, index: number): bigint | undefined {
    const reading = batch.clockReading;
    if (reading === undefined || (batch.statusWord(index) & TIMESTAMP_VALID) === 0)
      return undefined;
    return reading + BigInt.asIntN(32, BigInt(batch.timeWord(index)) - reading);
  }
}
