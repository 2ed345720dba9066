// How queues reach their rings and packet buffers.
import { copyBytes, hex, type Memory } from '../../base/bytes.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { Window, type Access, type AddressSpace } from '../address-space.js';
import { ViolationError } from '../violation.js';

/** A ring of entries. It may be scattered in host memory, but no entry crosses a page. */
export class RingMemory {
  readonly address: number;
  readonly size: number;
  readonly #window: Window;
  readonly #entrySize: number;

  constructor(
    space: AddressSpace,
    access: Access,
    address: number,
    size: number,
    entrySize: number,
  ) {
    if (address % PAGE_SIZE !== 0) {
      throw new ViolationError(
        'bad-dma-address',
        `the ring at ${hex(address)} is not page-aligned`,
      );
    }
    space.check(address, size * entrySize, access);
    this.address = address;
    this.size = size;
    this.#window = new Window(space, access);
    this.#entrySize = entrySize;
  }

  /** Holds the entry that was last located. */
  get view(): DataView {
    return this.#window.mapping.view;
  }

  /** The offset in `view` of the entry for a free-running position. */
  locate(position: number): number {
    return this.#window.seek(this.address + (position & (this.size - 1)) * this.#entrySize);
  }
}

export interface PageList {
  readonly pages: Float64Array;
  /** Page numbers, for DQO. */
  readonly members: ReadonlySet<number>;
}

/** What the addresses in a queue's descriptors mean. */
export type Addressing =
  | { readonly kind: 'bus' }
  | { readonly kind: 'offset' | 'registered'; readonly list: PageList };

/** A queue's packet buffers. Addresses come as two 32-bit halves, as descriptors hold them. */
export class BufferMemory {
  /** Where the last `resolve` found its bytes, in `memory`. */
  offset = 0;
  readonly #window: Window;
  readonly #offsetPages: Float64Array | undefined;
  readonly #members: ReadonlySet<number> | undefined;

  constructor(space: AddressSpace, access: Access, addressing: Addressing) {
    this.#window = new Window(space, access);
    if (addressing.kind === 'offset') this.#offsetPages = addressing.list.pages;
    if (addressing.kind === 'registered') this.#members = addressing.list.members;
  }

  get memory(): Memory {
    return this.#window.mapping;
  }

  /** Finds the bytes `skip` past an address, and returns how many of `length` are contiguous. */
  resolve(high: number, low: number, skip: number, length: number): number {
    let address = (high >>> 0) * 2 ** 32 + (low >>> 0) + skip;
    let run = length;
    if (this.#offsetPages !== undefined || this.#members !== undefined) {
      const page = Math.floor(address / PAGE_SIZE);
      const inPage = (low + skip) & (PAGE_SIZE - 1);
      if (this.#offsetPages ? page >= this.#offsetPages.length : !this.#members!.has(page)) {
        throw new ViolationError(
          'outside-page-list',
          `${hex(address)} is not in the queue's pages`,
        );
      }
      if (this.#offsetPages) address = this.#offsetPages[page]! + inPage;
      run = Math.min(run, PAGE_SIZE - inPage);
    }
    this.offset = this.#window.seek(address);
    return Math.min(run, this.#window.mapping.size - this.offset);
  }

  read(high: number, low: number, length: number, into: DataView, at: number): void {
    for (let done = 0; done < length;) {
      const run = this.resolve(high, low, done, length - done);
      copyBytes(into, at + done, this.memory.view, this.offset, run);
      done += run;
    }
  }

  write(high: number, low: number, skip: number, length: number, from: DataView, at: number): void {
    for (let done = 0; done < length;) {
      const run = this.resolve(high, low, skip + done, length - done);
      copyBytes(this.memory.view, this.offset, from, at + done, run);
      done += run;
    }
  }
}
