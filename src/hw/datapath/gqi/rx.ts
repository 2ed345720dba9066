// `gqi` has the in-order rings. Start here, and then read tx.ts.
// GQI receive. Two rings advance together: the driver posts a buffer in slot i of the data ring,
// and the device reports on it in descriptor i. Reference: gve_clean_rx_done in Linux's gve_rx.c.
import { fence } from '../../../util/bytes.js';
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { gqi, gqiRxDescriptor, gqiRxSlot, nextSequence } from '../../../protocol/gqi.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion } from '../../memory/dma.js';
import type { Doorbell } from '../doorbells.js';
import type { RingsView } from '../ring-view.js';
import type { RxCounters, RxRing } from '../rings.js';
import { BATCH_SIZE, BufferChain, MAX_CHAIN, type RxBatch } from '../rx-batch.js';
import { gqiDecoder } from './rx-decoder.js';

const { length: lengthField, sequence, error, continues } = gqiRxDescriptor.fields;
const DESCRIPTOR_SIZE = gqiRxDescriptor.size;
const SLOT_SIZE = gqiRxSlot.size;
const LENGTH = lengthField.offset;
const FLAGS = sequence.offset;
const SEQUENCE_BYTE = sequence.offset + 1;
const SEQUENCE = sequence.mask;
const ERROR = error.mask;
const CONTINUES = continues.mask;
const { rssHash, checksum, ipv4, ipv6, ipFragment } = gqiRxDescriptor.fields;
const HASH = rssHash.offset;
const CHECKSUM = checksum.offset;
const IS_IP = ipv4.mask | ipv6.mask;
const FRAGMENT = ipFragment.mask;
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
  readonly #slots: DataView;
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
    this.#slots = parts.slots.view;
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

    const view = this.#descriptors;
    const { bufferSize } = this.pool;
    let read = 0;
    while (read < ready && this.fault === undefined) {
      const at = (this.#consumed & this.#mask) * DESCRIPTOR_SIZE;
      const length = view.getUint16(at + LENGTH);
      const slowPathFlags = view.getUint16(at + FLAGS) & (ERROR | CONTINUES);
      if (slowPathFlags === 0 && length >= MIN_PADDED_LENGTH && length <= bufferSize) {
        batch.add(this.#consume(), PAD, length - PAD);
        this.#copyMetadata(batch, at);
        read++;
      } else {
        read += this.#readChain(batch);
      }
    }
    return read;
  }

  refill(): void {
    const { free } = this.pool;
    const size = this.#mask + 1;
    let left = Math.min(free.count, size - this.posted);
    if (left === 0) return;
    while (left > 0) {
      const slot = this.#posted & this.#mask;
      const ids = free.takeRun(Math.min(left, size - slot));
      this.#post(ids, slot);
      this.#posted = (this.#posted + ids.length) | 0;
      left -= ids.length;
    }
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

  #post(ids: Int32Array, first: number): void {
    const { addresses } = this.pool;
    const slots = this.#slots;
    const count = ids.length;
    for (let index = 0, at = first * SLOT_SIZE; index < count; index++, at += SLOT_SIZE) {
      const id = ids[index]!;
      const low = addresses[2 * id]!;
      slots.setInt32(at, addresses[2 * id + 1]!);
      slots.setInt32(at + 4, low);
    }
    this.#ids.set(ids, first);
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
      expected = nextSequence(expected);
    }
    return count;
  }

  /** Copies the hash, flags and checksum of a packet's first descriptor into the batch. */
  #copyMetadata(batch: RxBatch, at: number): void {
    const view = this.#descriptors;
    const flags = view.getUint16(at + FLAGS);
    const hashed = (flags & IS_IP) !== 0 && (flags & FRAGMENT) === 0;
    const hash = hashed ? view.getInt32(at + HASH) : 0;
    batch.setMetadata(hash, flags, view.getUint16(at + CHECKSUM), 0, 0);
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
      batch.addChain(chain, PAD);
      this.#copyMetadata(batch, first);
    }
    chain.discard(this.pool);
    return count;
  }
}
