// Checked DMA access to a queue's rings and packet buffers.
import { hex, viewOf, type Memory, type ByteRange } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { Struct } from '../../protocol/struct.js';
import type { Access, AddressSpace } from '../address-space.js';
import { byteOrderCause } from '../diagnosis/causes.js';
import { ViolationError } from '../violation.js';
import { TranslationCache, type AddressingMode, type Translation } from './translation-cache.js';

const PAGE_MASK = PAGE_SIZE - 1;
/** The alignment that a ring must have. FreeBSD asks its allocator for no more than this. */
const RING_ALIGNMENT = 64;

/** A ring of entries. It may be scattered in host memory, but no entry crosses a page. */
export class RingMemory {
  readonly address: number;
  readonly size: number;
  readonly entrySize: number;
  /** A view of the contiguous part of the ring that holds the last located entry. */
  view = new DataView<ArrayBufferLike>(new ArrayBuffer(0));
  readonly #space: AddressSpace;
  readonly #access: Access;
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
  }

  /** The offset in `view` of the entry for a free-running position. */
  locate(position: number): number {
    const at = (position & (this.size - 1)) * this.entrySize;
    if (at < this.#start || at >= this.#end || this.#version !== this.#space.version)
      this.#moveView(at);
    return at - this.#start;
  }

  /** The number of entries that are contiguous in `view`, starting with the entry at `offset`. */
  contiguousFrom(offset: number): number {
    return (this.#end - this.#start - offset) / this.entrySize;
  }

  #moveView(at: number): void {
    const { address, size, bytes } = this.#space.find(this.address + at, this.#access);
    const start = Math.max(0, address - this.address) | 0;
    const end = Math.min(this.size * this.entrySize, address + size - this.address) | 0;
    const offset = this.address + start - address;
    this.view = viewOf(bytes.subarray(offset, offset + end - start));
    [this.#start, this.#end, this.#version] = [start, end, this.#space.version];
  }
}

/** A queue's packet buffers. Addresses come as two 32-bit halves, as descriptors hold them. */
export class BufferMemory {
  readonly #translations: TranslationCache;

  constructor(space: AddressSpace, access: Access, addressing: AddressingMode) {
    this.#translations = new TranslationCache(space, access, addressing);
  }

  /** Points `span` at the buffer, `skip` bytes in. Returns false if the range is not contiguous. */
  pointAt(high: number, low: number, skip: number, length: number, span: ByteRange): boolean {
    const { memory, offset, extent } = this.#translations.find(high, low);
    const inPage = (low & PAGE_MASK) + skip;
    span.memory = memory;
    span.offset = offset + inPage;
    span.length = length;
    return inPage + length <= extent;
  }

  read(high: number, low: number, length: number, into: Memory, at: number): void {
    for (let done = 0; done < length;) {
      const { memory, offset, extent } = this.#pageOf(high, low, done);
      const inPage = (low + done) & PAGE_MASK;
      const run = Math.min(length - done, extent - inPage);
      copyBytes(into, at + done, memory, offset + inPage, run);
      done += run;
    }
  }

  /** Copies `length` bytes into the buffer, starting `skip` bytes past its address. */
  write(high: number, low: number, skip: number, length: number, from: Memory, at: number): void {
    for (let done = 0; done < length;) {
      const { memory, offset, extent } = this.#pageOf(high, low, skip + done);
      const inPage = (low + skip + done) & PAGE_MASK;
      const run = Math.min(length - done, extent - inPage);
      copyBytes(memory, offset + inPage, from, at + done, run);
      done += run;
    }
  }

  #pageOf(high: number, low: number, past: number): Translation {
    const sum = (low + past) | 0;
    const carry = low < 0 && sum >= 0 ? 1 : 0;
    return this.#translations.find((high + carry) | 0, sum);
  }
}
