import { dqoRxBuffer } from '../../protocol/dqo.js';
import { badDqoDoorbell } from '../diagnosis/doorbells.js';
import { ViolationError } from '../violation.js';
import type { RingProgress } from './engine.js';
import type { RingMemory } from './memory.js';

const SIZE = dqoRxBuffer.size;
const ADDRESS = dqoRxBuffer.fields.address.offset;
const HEADER_ADDRESS = dqoRxBuffer.fields.headerAddress.offset;

/** A copy of a buffer descriptor. The driver may reuse the slot before this buffer completes. */
export class PostedBuffer {
  id = 0;
  high = 0;
  low = 0;
  headerHigh = 0;
  headerLow = 0;
}

/** The device's end of a DQO buffer ring. */
export class PostedBuffers {
  readonly ring: RingMemory;
  readonly #mask: number;
  /** For each id that is posted, the low half of its address with the lowest bit set. */
  readonly #postedById = new Int32Array(2 ** 16);
  readonly #taken = new PostedBuffer();
  /** A buffer that the `reorder-rx` fault took from the ring and passed over for a later one. */
  #skipped: PostedBuffer | undefined;
  #head = 0;
  #tail = 0;
  #laps = 0;

  constructor(ring: RingMemory) {
    this.ring = ring;
    this.#mask = ring.size - 1;
  }

  get count(): number {
    return this.#inRing + (this.#skipped === undefined ? 0 : 1);
  }

  get progress(): Omit<RingProgress, 'heldBack'> {
    const [head, tail, posted] = [this.#head, this.#tail, this.count];
    return { head, tail, posted, used: (this.#laps * this.ring.size + tail - posted) >>> 0 };
  }

  /** Only the low bits of the doorbell count: iPXE writes a free-running value, and that works. */
  onDoorbell(value: number): void {
    const tail = value & this.#mask;
    if (((tail - this.#head) & this.#mask) < this.#inRing) {
      const detail = `the doorbell went from ${this.#tail} past the device to ${tail}`;
      throw new ViolationError('ring-overflow', detail, badDqoDoorbell(value, this.ring.size));
    }
    if (tail < this.#tail) this.#laps++;
    while (this.#tail !== tail) {
      const first = this.ring.locate(this.#tail);
      const count = Math.min((tail - this.#tail) & this.#mask, this.ring.contiguousFrom(first));
      this.#markPosted(first, first + count * SIZE);
      this.#tail = (this.#tail + count) & this.#mask;
    }
  }

  /** Returns the next buffer, valid until the next call, unless none is left or one is skipped. */
  peek(): PostedBuffer | undefined {
    if (this.#head === this.#tail || this.#skipped !== undefined) return undefined;
    return this.#load(this.#taken);
  }

  /** Takes the buffer that `peek` returned. */
  takePeeked(): void {
    this.#postedById[this.#taken.id] = 0;
    this.#head = (this.#head + 1) & this.#mask;
  }

  /** Takes a buffer, which is valid until the next call. The caller must have checked `count`. */
  take(outOfOrder: boolean): PostedBuffer {
    if (outOfOrder && this.#skipped === undefined && this.#inRing >= 2) {
      this.#skipped = this.#read(new PostedBuffer());
    }
    let buffer = this.#skipped;
    if (buffer === undefined || (outOfOrder && this.#inRing > 0)) buffer = this.#read(this.#taken);
    else this.#skipped = undefined;
    this.#postedById[buffer.id] = 0;
    return buffer;
  }

  get #inRing(): number {
    return (this.#tail - this.#head) & this.#mask;
  }

  #markPosted(start: number, end: number): void {
    const { view } = this.ring;
    const postedById = this.#postedById;
    for (let at = start; at < end; at += SIZE) {
      const id = view.getUint16(at, true);
      const mark = view.getInt32(at + ADDRESS, true) | 1;
      // Compare the address too: ids are opaque, and DPDK 24.11 gives two buffers the id 0.
      if (postedById[id] === mark) {
        const slot = this.#tail + (at - start) / SIZE;
        const place = { slot, field: 'bufferId', value: id };
        throw new ViolationError('id-in-use', `buffer ${id} is posted twice`, place);
      }
      postedById[id] = mark;
    }
  }

  #read(buffer: PostedBuffer): PostedBuffer {
    const at = this.ring.locate(this.#head);
    buffer.headerLow = this.ring.view.getInt32(at + HEADER_ADDRESS, true);
    buffer.headerHigh = this.ring.view.getInt32(at + HEADER_ADDRESS + 4, true);
    this.#load(buffer);
    this.#head = (this.#head + 1) & this.#mask;
    return buffer;
  }

  /** Copies the id and packet address, but not the header address, from the head descriptor. */
  #load(buffer: PostedBuffer): PostedBuffer {
    const at = this.ring.locate(this.#head);
    const { view } = this.ring;
    buffer.id = view.getUint16(at, true);
    buffer.low = view.getInt32(at + ADDRESS, true);
    buffer.high = view.getInt32(at + ADDRESS + 4, true);
    return buffer;
  }
}
