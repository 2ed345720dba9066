// DQO receive. Buffers are posted in ring order and may complete in any, each named by its id.
// Reference: gve_rx_poll_dqo and gve_rx_post_buffers_dqo in Linux's gve_rx_dqo.c.
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import { dqo, dqoRxBuffer, dqoRxCompletion } from '../../protocol/dqo.js';
import type { BufferPool } from '../buffer-pool.js';
import type { DmaRegion } from '../dma.js';
import type { Doorbell } from '../registers.js';
import type { RxCounters, RxRing } from '../rings.js';
import { BATCH_SIZE, Chain, MAX_CHAIN, type RxBatch } from '../rx-batch.js';
import { CompletionRing } from './completion-ring.js';

const fields = dqoRxCompletion.fields;
const COMPLETION_SIZE = dqoRxCompletion.size;
const { offset: ERROR_BYTE, mask: ERROR } = fields.error;
const { offset: LENGTH, mask: LENGTH_MASK } = fields.length;
const { offset: STATUS_BYTE, mask: END_OF_PACKET } = fields.endOfPacket;
const BUFFER_ID = fields.bufferId.offset;
const BUFFER_SIZE = dqoRxBuffer.size;
const ADDRESS = dqoRxBuffer.fields.address.offset;

export interface DqoRxParts {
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
  readonly #doorbell: Doorbell;
  readonly #counters: RxCounters;
  /** 1 for each buffer that the device has. */
  readonly #posted: Uint8Array;
  /** Each buffer yields one completion, so capping buffers is what prevents overrun. */
  readonly #maxOutstanding: number;
  #outstanding = 0;
  #tail = 0;

  // A packet's completions may arrive over several drains.
  readonly #chain = new Chain();
  #chainDrop: 'error' | 'malformed' | undefined;

  constructor(parts: DqoRxParts) {
    this.#mask = parts.size - 1;
    this.#slots = parts.slots.view;
    this.#completions = new CompletionRing(parts.completions, COMPLETION_SIZE, fields.generation);
    this.pool = parts.pool;
    this.#doorbell = parts.doorbell;
    this.#counters = parts.counters;
    this.#posted = new Uint8Array(parts.pool.size);
    this.#maxOutstanding = Math.min(parts.size - 1, this.#completions.size);
  }

  hasWork(): boolean {
    return this.#completions.countReady(1) > 0;
  }

  drain(batch: RxBatch): number {
    const { view } = this.#completions;
    const { bufferSize } = this.pool;
    const count = this.#completions.countReady(BATCH_SIZE);
    const start = this.#completions.consume(count);
    for (let at = start; at < start + count * COMPLETION_SIZE; at += COMPLETION_SIZE) {
      const id = view.getUint16(at + BUFFER_ID, true);
      const length = view.getUint16(at + LENGTH, true) & LENGTH_MASK;
      const last = (view.getUint8(at + STATUS_BYTE) & END_OF_PACKET) !== 0;
      const flagged = (view.getUint8(at + ERROR_BYTE) & ERROR) !== 0;
      if (this.#posted[id] !== 1) {
        this.#ignore(last);
        continue;
      }
      this.#posted[id] = 0;
      this.#outstanding--;
      const alone = last && this.#chain.count === 0 && this.#chainDrop === undefined;
      if (alone && !flagged && length >= ETHERNET_HEADER && length <= bufferSize) {
        batch.add(id, 0, length);
      } else {
        this.#extendChain(id, length, flagged);
        if (last) this.#endChain(batch);
      }
    }
    return count;
  }

  refill(): void {
    const { free, pages, bufferSize } = this.pool;
    const count = Math.min(free.count, this.#maxOutstanding - this.#outstanding);
    if (count < dqo.rxDoorbellMinBatch) return;
    for (let index = 0; index < count; index++) {
      const id = free.take();
      const at = this.#tail * BUFFER_SIZE;
      this.#posted[id] = 1;
      this.#slots.setUint16(at, id, true);
      this.#slots.setInt32(at + ADDRESS, pages.low(id * bufferSize), true);
      this.#slots.setInt32(at + ADDRESS + 4, pages.high(id * bufferSize), true);
      this.#tail = (this.#tail + 1) & this.#mask;
    }
    this.#outstanding += count;
    this.#doorbell.ring(this.#tail);
  }

  retire(): void {
    if (this.#chain.count > 0 || this.#chainDrop !== undefined) this.#counters.dropped.malformed++;
    this.#chain.discard(this.pool);
    this.#posted.forEach((posted, id) => {
      if (posted === 1) this.pool.free.give(id);
    });
    this.#posted.fill(0);
  }

  /** A completion with a bad id may have stood for part of a packet, which then has a hole. */
  #ignore(last: boolean): void {
    this.#counters.invalidCompletions++;
    // It may have been this packet's end, or a stray. The next valid end closes the chain either
    // way, and may be another packet's, so count one for that now.
    if (last && this.#chain.count > 0) this.#counters.dropped.malformed++;
    if (!last || this.#chain.count > 0) this.#chainDrop ??= 'malformed';
  }

  #extendChain(id: number, length: number, flagged: boolean): void {
    if (flagged) this.#chainDrop ??= 'error';
    if (length > this.pool.bufferSize || this.#chain.count === MAX_CHAIN) {
      this.#chainDrop ??= 'malformed';
    }
    if (this.#chainDrop === undefined) this.#chain.push(id, length);
    else this.pool.free.give(id);
  }

  #endChain(batch: RxBatch): void {
    if (this.#chain.length < ETHERNET_HEADER) this.#chainDrop ??= 'malformed';
    if (this.#chainDrop === undefined) batch.addChain(this.#chain, 0);
    else this.#counters.dropped[this.#chainDrop]++;
    this.#chain.discard(this.pool);
    this.#chainDrop = undefined;
  }
}
