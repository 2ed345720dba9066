// `dqo` has the out-of-order rings. Start here, and then read completion-ring.ts and tx.ts.
// DQO receive. Buffers are posted in ring order and may complete in any order, identified by id.
// Reference: gve_rx_poll_dqo and gve_rx_post_buffers_dqo in Linux's gve_rx_dqo.c.
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { dqo, dqoRxBuffer, dqoRxCompletion, maskInWord } from '../../../protocol/dqo.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, PageTable } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
import type { RingsView } from '../ring-view.js';
import type { RxCounters, RxRing } from '../rings.js';
import {
  BATCH_SIZE,
  BufferChain,
  MAX_CHAIN,
  metadataWord,
  metadataOf,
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
const HEADER_ADDRESS = dqoRxBuffer.fields.headerAddress.offset;
const BUFFER_ID = fields.bufferId.offset;
const DESCRIPTOR_SIZE = dqoRxBuffer.size;
const ADDRESS = dqoRxBuffer.fields.address.offset;
const MIN_RX_LENGTH = ETHERNET_HEADER;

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
  readonly #slots: DataView;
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
    this.#slots = parts.slots.view;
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
    const { view } = this.#completions;
    const { bufferSize } = this.pool;
    const posted = this.#isPosted;
    const chain = this.#chain;
    const count = this.#completions.countReady(BATCH_SIZE);
    const start = this.#completions.consume(count);
    batch.decoder = this.#decoder;
    batch.clockReading = this.#clockReading.readingFor(this.#consumed);
    this.#consumed += count;
    for (let at = start; at < start + count * COMPLETION_SIZE; at += COMPLETION_SIZE) {
      const id = view.getUint16(at + BUFFER_ID, true);
      const type = view.getInt32(at, true);
      const lengths = view.getInt32(at + LENGTH, true);
      const status = view.getInt32(at + STATUS_BYTE, true);
      const length = lengths & LENGTH_MASK;
      const last = (status & END_OF_PACKET) !== 0;
      if (posted[id] !== 1) {
        this.#handleInvalidId(last);
        continue;
      }
      posted[id] = 0;
      this.#outstanding--;
      const singleBuffer = last && chain.count === 0 && this.#chainDropReason === undefined;
      const plain = ((type & ERROR) | (lengths & SPLIT_OR_RSC)) === 0;
      if (singleBuffer && plain && length >= MIN_RX_LENGTH && length <= bufferSize) {
        batch.add(id, 0, length);
        const hash = view.getInt32(at + HASH, true);
        batch.setMetadata(hash, type, status, view.getInt32(at + TIMESTAMP, true), 0);
      } else {
        if (chain.count === 0) this.#takeHeader(at, id);
        this.#extendChain(id, length, (type & ERROR) !== 0);
        if (last) this.#endChain(batch, at);
      }
    }
    return count;
  }

  refill(): void {
    const { free } = this.pool;
    const count = Math.min(free.count, this.#maxOutstanding - this.#outstanding);
    if (count < dqo.rxDoorbellMinBatch) return;
    for (let left = count; left > 0;) {
      const ids = free.takeRun(Math.min(left, this.#mask + 1 - this.#tail));
      this.#post(ids, this.#tail * DESCRIPTOR_SIZE);
      this.#tail = (this.#tail + ids.length) & this.#mask;
      left -= ids.length;
    }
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
    if (this.#chain.count > 0 || this.#chainDropReason !== undefined)
      this.#counters.dropped.malformed++;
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

  #post(ids: Int32Array, start: number): void {
    const { addresses } = this.pool;
    const slots = this.#slots;
    const posted = this.#isPosted;
    const count = ids.length;
    for (let index = 0, at = start; index < count; index++, at += DESCRIPTOR_SIZE) {
      const id = ids[index]!;
      const low = addresses[2 * id]!;
      const high = addresses[2 * id + 1]!;
      slots.setUint16(at, id, true);
      slots.setInt32(at + ADDRESS, low, true);
      slots.setInt32(at + ADDRESS + 4, high, true);
      posted[id] = 1;
    }
    if (this.#headers === undefined) return;
    const { pages, stride } = this.#headers;
    for (let index = 0, at = start; index < count; index++, at += DESCRIPTOR_SIZE) {
      slots.setInt32(at + HEADER_ADDRESS, pages.low(ids[index]! * stride), true);
      slots.setInt32(at + HEADER_ADDRESS + 4, pages.high(ids[index]! * stride), true);
    }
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
      batch.addChain(this.#chain, 0);
      const word = (offset: number): number => view.getInt32(at + offset, true);
      batch.setMetadata(word(HASH), word(0), word(STATUS_BYTE), word(TIMESTAMP), offloads);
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

  l3(batch: RxBatch, index: number): L3 {
    return this.#l3[ptypeOf(batch, index)]!;
  }

  l4(batch: RxBatch, index: number): L4 {
    return this.#l4[ptypeOf(batch, index)]!;
  }

  checksum(batch: RxBatch, index: number): ChecksumStatus {
    const status = metadataOf(batch, index, metadataWord.status);
    if ((status & PROCESSED) === 0 || metadataOf(batch, index, metadataWord.type) & IPV6_EXTENSION)
      return 'unknown';
    if (status & L4_ERROR || (status & IP_ERROR && this.l3(batch, index) === 'ipv4'))
      return recheckChecksums(batch, index);
    return this.l4(batch, index) === 'other' ? 'unknown' : 'good';
  }

  /** Extends the completion's 32-bit timestamp with a clock reading taken within 2 s of it. */
  timestamp(batch: RxBatch, index: number): bigint | undefined {
    const reading = batch.clockReading;
    if (
      reading === undefined ||
      (metadataOf(batch, index, metadataWord.status) & TIMESTAMP_VALID) === 0
    )
      return undefined;
    return (
      reading + BigInt.asIntN(32, BigInt(metadataOf(batch, index, metadataWord.time)) - reading)
    );
  }
}

function ptypeOf(batch: RxBatch, index: number): number {
  return (metadataOf(batch, index, metadataWord.type) & PTYPE) >>> 16;
}
