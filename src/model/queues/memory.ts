// Checked DMA access to a queue's rings and packet buffers.
import { hex, viewOf, type Memory, type ByteRange } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import type { Struct } from '../../protocol/struct.js';
import type { Access, AddressSpace } from '../address-space.js';
import { byteOrderCause } from '../diagnosis/causes.js';
import { ViolationError } from '../violation.js';
import { TranslationCache, type AddressingMode, type Translation } from './translation-cache.js';

/** The alignment that a ring must have. FreeBSD asks its allocator for no more than this. */
const RING_ALIGNMENT = 64;

/** A ring of entries. It may be scattered in host memory, but no entry crosses a page. */
export class RingMemory {
  readonly address: number;
  readonly size: number;
  readonly entrySize: number;
  /** A view of the contiguous part of the ring that holds the last located entry. */
  view = new DataView<ArrayBufferLike>(new ArrayBuffer(0));
  /** The same part as int32 words, for little-endian entries. V8 writes these faster. */
  words = new Int32Array<ArrayBufferLike>(new ArrayBuffer(0));
  readonly #space: AddressSpace;
  readonly #access: Access;
  /** Every entry's size is a power of two, and a shift is cheaper than a division. */
  readonly #entryShift: number;
  /** The byte range of the ring that `view` covers. It is valid until any memory is unmapped. */
  #start = 0;
  #end = 0;
  #version = 0;

  constructor(space: AddressSpace, access: Access, address: number, size: number, entry: Struct) {
    if (address % RING_ALIGNMENT !== 0)
      throw new ViolationError(
        'bad-dma-address',
        `the ring at ${hex(address)} starts inside a cache line`,
        {
          value: address,
          cause: byteOrderCause(address, 8, (other) => space.overlaps(other, 1), hex),
        },
      );
    space.check(address, size * entry.size, access);
    this.address = address;
    this.size = size;
    this.#space = space;
    this.#access = access;
    this.entrySize = entry.size;
    this.#entryShift = 31 - Math.clz32(entry.size);
  }

  /** The offset in `view` of the entry for a free-running position. */
  locate(position: number): number {
    const at = (position & (this.size - 1)) << this.#entryShift;
    if (at < this.#start || at >= this.#end || this.#version !== this.#space.version)
      this.#moveView(at);
    return at - this.#start;
  }

  /** The number of entries that are contiguous in `view`, starting with the entry at `offset`. */
  contiguousFrom(offset: number): number {
    return (this.#end - this.#start - offset) >> this.#entryShift;
  }

  #moveView(at: number): void {
    const { address, size, bytes } = this.#space.find(this.address + at, this.#access);
    const start = Math.max(0, address - this.address) | 0;
    const end = Math.min(this.size * this.entrySize, address + size - this.address) | 0;
    const offset = this.address + start - address;
    this.view = viewOf(bytes.subarray(offset, offset + end - start));
    this.words = new Int32Array(bytes.buffer, this.view.byteOffset, (end - start) / 4);
    [this.#start, this.#end, this.#version] = [start, end, this.#space.version];
  }
}

/** A queue's packet buffers. Addresses come as two 32-bit halves, as descriptors hold them. */
export class BufferMemory {
  readonly #translations: TranslationCache;

  constructor(space: AddressSpace, access: Access, addressing: AddressingMode) {
    this.#translations = new TranslationCache(space, access, addressing);
  }

  translate(high: number, low: number): Translation {
    return this.#translations.find(high, low);
  }

  /** Points `span` at the buffer. Returns false if its bytes are not contiguous. */
  pointAt(high: number, low: number, length: number, span: ByteRange): boolean {
    const translation = this.#translations.find(high, low);
    const into = (low - translation.low) | 0;
    span.memory = translation.memory;
    span.offset = translation.offset + into;
    span.length = length;
    return into + length <= translation.length;
  }

  read(high: number, low: number, length: number, into: Memory, at: number): void {
    for (let done = 0; done < length;) {
      const run = this.#runAt(high, low, done, length - done);
      copyBytes(into, at + done, run.memory, run.offset, run.length);
      done += run.length;
    }
  }

  /** Copies `length` bytes into the buffer, starting `skip` bytes past its address. */
  write(high: number, low: number, skip: number, length: number, from: Memory, at: number): void {
    for (let done = 0; done < length;) {
      const run = this.#runAt(high, low, skip + done, length - done);
      copyBytes(run.memory, run.offset, from, at + done, run.length);
      done += run.length;
    }
  }

  /** The contiguous bytes, up to `most`, that start `past` bytes after an address. */
  #runAt(high: number, low: number, past: number, most: number): ByteRange {
    const sum = (low + past) | 0;
    const carry = low < 0 && sum >= 0 ? 1 : 0;
    const { memory, offset, length, low: first } = this.#translations.find((high + carry) | 0, sum);
    const into = (sum - first) | 0;
    return { memory, offset: offset + into, length: Math.min(most, length - into) };
  }
}
