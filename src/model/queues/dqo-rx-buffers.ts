import { dqoRxBuffer } from '../../protocol/dqo.js';
import { badDqoDoorbell } from '../diagnosis/doorbells.js';
import { ViolationError } from '../violation.js';
import type { RingProgress } from './engine.js';
import type { RingMemory } from './memory.js';

const SIZE = dqoRxBuffer.size;
const ADDRESS = dqoRxBuffer.fields.address.offset;
const WORDS = SIZE >> 2;
const ID = 0xffff;
const ADDRESS_WORD = ADDRESS >> 2;
const HEADER_ADDRESS = dqoRxBuffer.fields.headerAddress.offset;

/** A copy of a buffer descriptor. The driver may reuse the slot before this buffer completes. */
export class PostedBuffer {
  slot = 0;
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
    return this.#inRing() + (this.#skipped === undefined ? 0 : 1);
  }

  get progress(): Omit<RingProgress, 'heldBack'> {
    const [head, tail, posted] = [this.#head, this.#tail, this.count];
    return { head, tail, posted, used: (this.#laps * this.ring.size + tail - posted) >>> 0 };
  }

  /** Only the low bits of the doorbell count: iPXE writes a free-running value, and that works. */
  onDoorbell(value: number): void {
    const tail = value & this.#mask;
    if (((tail - this.#head) & this.#mask) < this.#inRing()) {
      const detail = `the doorbell went from ${this.#tail} past the device to ${tail}`;
      throw new ViolationError('ring-overflow', detail, badDqoDoorbell(value, this.ring.size));
    }
    if (tail < this.#tail) this.#laps++;
    while (this.#tail !== tail) {
      const first = this.ring.locate(this.#tail);
      const count = Math.min((tail - this.#tail) & this.#mask, this.ring.contiguousFrom(first));
      this.#markPosted(first >> 2, (first >> 2) + count * WORDS);
      this.#tail = (this.#tail + count) & this.#mask;
    }
  }

  /** The index in `ring.words` of the descriptor at the head. */
  headWord(): number {
    return this.ring.locate(this.#head) >> 2;
  }

  /** How many posted descriptors follow each other from the head. It is 0 while one is skipped. */
  longestRun(): number {
    if (this.#skipped !== undefined) return 0;
    return Math.min(this.#inRing(), this.ring.contiguousFrom(this.ring.locate(this.#head)));
  }

  /** Takes `count` buffers from the head on. `longestRun` must allow them. */
  takeRun(count: number): void {
    const first = this.headWord();
    const { words } = this.ring;
    const postedById = this.#postedById;
    for (let at = first; at < first + count * WORDS; at += WORDS) postedById[words[at]! & ID] = 0;
    this.#head = (this.#head + count) & this.#mask;
  }

  /** Takes a buffer, which is valid until the next call. The caller must have checked `count`. */
  take(outOfOrder: boolean): PostedBuffer {
    if (outOfOrder && this.#skipped === undefined && this.#inRing() >= 2) {
      this.#skipped = this.#read(new PostedBuffer());
    }
    let buffer = this.#skipped;
    if (buffer === undefined || (outOfOrder && this.#inRing() > 0))
      buffer = this.#read(this.#taken);
    else this.#skipped = undefined;
    this.#postedById[buffer.id] = 0;
    return buffer;
  }

  #inRing(): number {
    return (this.#tail - this.#head) & this.#mask;
  }

  #markPosted(start: number, end: number): void {
    const { words } = this.ring;
    const postedById = this.#postedById;
    for (let at = start; at < end; at += WORDS) {
      const id = words[at]! & ID;
      const mark = words[at + ADDRESS_WORD]! | 1;
      // Compare the address too: ids are opaque, and DPDK 24.11 gives two buffers the id 0.
      if (postedById[id] === mark) {
        const slot = this.#tail + (at - start) / WORDS;
        const place = { slot, field: 'bufferId', value: id };
        throw new ViolationError('id-in-use', `buffer ${id} is posted twice`, place);
      }
      postedById[id] = mark;
    }
  }

  #read(buffer: PostedBuffer): PostedBuffer {
    const at = this.ring.locate(this.#head);
    const { view } = this.ring;
    buffer.slot = this.#head;
    buffer.id = view.getUint16(at, true);
    buffer.low = view.getInt32(at + ADDRESS, true);
    buffer.high = view.getInt32(at + ADDRESS + 4, true);
    buffer.headerLow = view.getInt32(at + HEADER_ADDRESS, true);
    buffer.headerHigh = view.getInt32(at + HEADER_ADDRESS + 4, true);
    this.#head = (this.#head + 1) & this.#mask;
    return buffer;
  }
}
