// `gqi` has the in-order rings. Start here, and then read tx.ts.
// GQI receive. Two rings advance together: the driver posts a buffer in slot i of the data ring,
// and the device reports on it in descriptor i. Reference: gve_clean_rx_done in Linux's gve_rx.c.
import { fence, swap32, wordsOf } from '../../../util/bytes.js';
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { gqi, gqiRxDescriptor, gqiRxSlot, nextSequence } from '../../../protocol/gqi.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
import { prefetchForWrite } from '../prefetch.js';
import type { RingsView } from '../ring-view.js';
import type { RxCounters, RxRing } from '../rings.js';
import { BATCH_SIZE, BufferChain, MAX_CHAIN, type RxBatch } from '../rx-batch.js';
import { gqiDecoder } from './rx-decoder.js';

const { length: lengthField, sequence, error, continues } = gqiRxDescriptor.fields;
const DESCRIPTOR_SIZE = gqiRxDescriptor.size;
const SLOT_WORDS = gqiRxSlot.size / 4;
const LENGTH = lengthField.offset;
const FLAGS = sequence.offset;
const SEQUENCE_BYTE = sequence.offset + 1;
const SEQUENCE = sequence.mask;
const ERROR = error.mask;
const CONTINUES = continues.mask;
const HASH = gqiRxDescriptor.fields.rssHash.offset;
const CHECKSUM = gqiRxDescriptor.fields.checksum.offset;
const LAST_SEQUENCE = gqi.lastSequence;
const PAD = gqi.rxPad;
const MIN_PADDED_LENGTH = PAD + ETHERNET_HEADER;

export interface GqiRxResources {
  readonly size: number;
  readonly descriptors: DmaRegion;
  readonly slots: DmaRegion;
  readonly pool: BufferPool;
  readonly doorbell: Doorbell;
  /** The initial value of the doorbell's free-running count, which is 0 on a real device. */
  readonly firstCount: number;
  readonly counters: RxCounters;
}

export class GqiRxRing implements RxRing {
  readonly pool: BufferPool;
  fault: string | undefined;

  readonly #mask: number;
  readonly #descriptors: DataView;
  readonly #slots: Int32Array;
  readonly #doorbell: Doorbell;
  readonly #counters: RxCounters;
  /** The buffer id in each slot. The data ring is never read back, as the device could alter it. */
  readonly #ids: Int32Array;
  readonly #chain = new BufferChain();
  /** True if `fault` was set in the middle of a packet, which is already counted as dropped. */
  #faultedMidPacket = false;

  // Free-running counts, modulo 2^32.
  #posted: number;
  #consumed: number;
  #sequence: number = gqi.firstSequence;

  constructor(parts: GqiRxResources) {
    this.#mask = parts.size - 1;
    this.#descriptors = parts.descriptors.view;
    this.#slots = wordsOf(parts.slots.bytes);
    this.pool = parts.pool;
    this.#doorbell = parts.doorbell;
    this.#counters = parts.counters;
    this.#ids = new Int32Array(parts.size);
    this.#posted = this.#consumed = parts.firstCount;
  }

  get posted(): number {
    return (this.#posted - this.#consumed) | 0;
  }

  hasWork(): boolean {
    return this.#countReady(1) > 0;
  }

  drain(batch: RxBatch): number {
    const ready = this.fault === undefined ? this.#countReady(BATCH_SIZE) : 0;
    if (ready === 0) return 0;
    // Read barrier: a descriptor's other fields must be read after its sequence number.
    fence();
    batch.decoder = gqiDecoder;
    let read = 0;
    while (read < ready && this.fault === undefined) {
      read += this.#readPlainPackets(batch, ready - read);
      if (read < ready) read += this.#readChain(batch);
    }
    return read;
  }

  refill(): void {
    const { free, addresses } = this.pool;
    const slots = this.#slots;
    const ids = this.#ids;
    const mask = this.#mask;
    const first = this.#posted;
    const count = Math.min(free.count, mask + 1 - this.posted);
    if (count === 0) return;
    prefetchForWrite(slots, (first & mask) * SLOT_WORDS, count * SLOT_WORDS);
    for (let index = 0; index < count; index++) {
      const id = free.peek(index);
      const slot = (first + index) & mask;
      ids[slot] = id;
      // A slot is a big-endian address, so the high half comes first.
      slots[slot * SLOT_WORDS] = swap32(addresses[2 * id + 1]!);
      slots[slot * SLOT_WORDS + 1] = swap32(addresses[2 * id]!);
    }
    free.skip(count);
    this.#posted = (first + count) | 0;
    this.#doorbell.ring(this.#posted);
  }

  retire(): void {
    // After a bad descriptor, packet boundaries cannot be trusted, so the unread packets are
    // dropped. Count each packet at its first descriptor, since its last may be missing.
    let inPacket = this.#faultedMidPacket;
    for (let ready = this.#countReady(this.#mask + 1); ready > 0; ready--) {
      const at = (this.#consumed & this.#mask) * DESCRIPTOR_SIZE;
      if (!inPacket) this.#counters.dropped.malformed++;
      inPacket = (this.#descriptors.getUint16(at + FLAGS) & CONTINUES) !== 0;
      this.pool.free.give(this.#consume());
    }
    while (this.#consumed !== this.#posted) this.pool.free.give(this.#consume());
  }

  inspect(): RingsView {
    const size = this.#mask + 1;
    const ready = this.#countReady(size);
    const ring = {
      kind: 'descriptors',
      size,
      head: this.#consumed & this.#mask,
      tail: this.#posted & this.#mask,
      ready,
      posted: this.posted - ready,
      sequence: this.#sequence,
    } as const;
    return { rings: [ring], credit: this.pool.inspect() };
  }

  /** Counts new descriptors, up to `limit`. Only posted slots count, whatever the device writes. */
  #countReady(limit: number): number {
    const most = Math.min(limit, this.posted);
    const view = this.#descriptors;
    const first = this.#consumed;
    const mask = this.#mask;
    let expected = this.#sequence;
    let count = 0;
    for (; count < most; count++) {
      const at = ((first + count) & mask) * DESCRIPTOR_SIZE;
      if ((view.getUint8(at + SEQUENCE_BYTE) & SEQUENCE) !== expected) break;
      expected = expected === LAST_SEQUENCE ? 1 : expected + 1;
    }
    return count;
  }

  /** The fast path, which reads up to `most` good one-buffer packets. Returns how many it read. */
  #readPlainPackets(batch: RxBatch, most: number): number {
    const view = this.#descriptors;
    const { bufferSize, bufferShift } = this.pool;
    const ids = this.#ids;
    const mask = this.#mask;
    const first = this.#consumed;
    const firstIndex = batch.count;
    let bytes = 0;
    let count = 0;
    for (; count < most; count++) {
      const slot = (first + count) & mask;
      const at = slot * DESCRIPTOR_SIZE;
      const hash = view.getInt32(at + HASH);
      const sum = view.getUint16(at + CHECKSUM);
      const length = view.getUint16(at + LENGTH);
      const flags = view.getUint16(at + FLAGS);
      if (flags & (ERROR | CONTINUES) || length < MIN_PADDED_LENGTH || length > bufferSize) break;
      batch.setPacket(firstIndex + count, (ids[slot]! << bufferShift) + PAD, length - PAD);
      batch.setMetadata(firstIndex + count, hash, flags, sum, 0);
      bytes += length - PAD;
    }
    batch.extend(count, bytes);
    this.#consumed = (first + count) | 0;
    this.#sequence = ((this.#sequence - 1 + count) % LAST_SEQUENCE) + 1;
    return count;
  }

  #consume(): number {
    const id = this.#ids[this.#consumed & this.#mask]!;
    this.#consumed = (this.#consumed + 1) | 0;
    this.#sequence = nextSequence(this.#sequence);
    return id;
  }

  /** The slow path, for a packet that spans buffers or is bad. Returns its descriptor count. */
  #readChain(batch: RxBatch): number {
    const chain = this.#chain;
    const { dropped } = this.#counters;
    const first = (this.#consumed & this.#mask) * DESCRIPTOR_SIZE;
    let hasError = false;
    let flags: number;
    do {
      const at = (this.#consumed & this.#mask) * DESCRIPTOR_SIZE;
      const length = this.#descriptors.getUint16(at + LENGTH);
      flags = this.#descriptors.getUint16(at + FLAGS);
      hasError ||= (flags & ERROR) !== 0;
      const pad = chain.count === 0 ? PAD : 0;
      chain.push(this.#consume(), length - pad);
      // As in Linux, lengths are not checked once the device has flagged the packet as bad.
      if (!hasError && (length > this.pool.bufferSize || length < pad)) {
        this.fault = `an RX descriptor claims ${length} bytes of a ${this.pool.bufferSize}-byte buffer`;
      } else if (flags & CONTINUES && (chain.count === MAX_CHAIN || this.#countReady(1) === 0)) {
        // The device writes a packet's first descriptor last, so a missing one will never arrive.
        this.fault = 'an RX packet ends without its last descriptor';
      }
    } while (flags & CONTINUES && this.fault === undefined);

    const { count } = chain;
    this.#faultedMidPacket = (flags & CONTINUES) !== 0;
    if (this.fault !== undefined) dropped.malformed++;
    else if (hasError) dropped.error++;
    else if (chain.length < ETHERNET_HEADER) dropped.malformed++;
    else {
      // The first descriptor has the metadata of the whole packet.
      const view = this.#descriptors;
      batch.setMetadata(
        batch.addChain(chain, PAD),
        view.getInt32(first + HASH),
        view.getUint16(first + FLAGS),
        view.getUint16(first + CHECKSUM),
        0,
      );
    }
    chain.discard(this.pool);
    return count;
  }
}
