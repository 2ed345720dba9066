import { hex, memoryOf, swap32, type Memory } from '../util/bytes.js';
import { addressCause } from './diagnosis/causes.js';
import { ViolationError } from './violation.js';

/** Host memory at a range of bus addresses. */
export interface Mapping {
  readonly bytes: Uint8Array;
  /** The same bytes, for the packet path: at `offset` in `memory`, which mappings may share. */
  readonly memory: Memory;
  readonly offset: number;
  readonly address: number;
  readonly size: number;
  readonly writable: boolean;
}

export type Access = 'read' | 'write';

const wholeMemories = new WeakMap<ArrayBufferLike, Memory>();

/** Returns one and the same object for a buffer, so the packet path can compare memories by identity. */
export function wholeMemoryOf(buffer: ArrayBufferLike): Memory {
  if (!wholeMemories.has(buffer)) wholeMemories.set(buffer, memoryOf(new Uint8Array(buffer)));
  return wholeMemories.get(buffer)!;
}

/** The device's view of memory: bus addresses, translated and bounds-checked on every use. */
export class AddressSpace {
  /** Incremented on every unmap, so that cached translations can be dropped. */
  version = 0;
  /** The mappings, sorted by address. They never overlap. */
  readonly #mappings: Mapping[] = [];

  get size(): number {
    return this.#mappings.reduce((sum, mapping) => sum + mapping.size, 0);
  }

  overlaps(address: number, size: number): boolean {
    return (this.#mappings[this.#firstEndingAfter(address)]?.address ?? Infinity) < address + size;
  }

  /** Whether an address lies inside a mapping, past its first byte. */
  splits(address: number): boolean {
    return this.overlaps(address, 0);
  }

  map(address: number, bytes: Uint8Array, writable = true): void {
    const [memory, offset] = [wholeMemoryOf(bytes.buffer), bytes.byteOffset];
    const mapping = { bytes, memory, offset, address, size: bytes.length, writable };
    this.#mappings.splice(this.#firstEndingAfter(address), 0, mapping);
  }

  /** Removes every mapping that touches the range, and returns them. */
  unmap(address: number, size: number): Mapping[] {
    const first = this.#firstEndingAfter(address);
    let end = first;
    while ((this.#mappings[end]?.address ?? Infinity) < address + size) end++;
    this.version++;
    return this.#mappings.splice(first, end - first);
  }

  find(address: number, access: Access): Mapping {
    const mapping = this.#mappings[this.#firstEndingAfter(address)];
    if (mapping && mapping.address <= address && (mapping.writable || access === 'read'))
      return mapping;
    const cause =
      mapping && mapping.address <= address
        ? 'That memory is mapped for reading only.'
        : addressCause(address, (other) => this.overlaps(other, 1));
    const detail = `cannot ${access} ${hex(address)}`;
    throw new ViolationError('bad-dma-address', detail, { value: address, cause });
  }

  /** Reads memory for a diagnosis, which must cause no violation. Undefined if it is not mapped. */
  peek(address: number, length: number): Uint8Array | undefined {
    const isMapped = this.overlaps(address, 1) && this.overlaps(address + length - 1, 1);
    return isMapped ? this.read(address, length) : undefined;
  }

  read(address: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    this.#walk(address, length, 'read', (part, done) => bytes.set(part, done));
    return bytes;
  }

  write(address: number, bytes: Uint8Array): void {
    this.#walk(address, bytes.length, 'write', (part, done) =>
      part.set(bytes.subarray(done, done + part.length)),
    );
  }

  check(address: number, length: number, access: Access): void {
    this.#walk(address, length, access, () => {});
  }

  /** Checks a list of addresses. Neighbours mostly share a mapping, which is looked up once. */
  checkEach(addresses: Float64Array, access: Access): void {
    let [start, end] = [0, 0];
    for (let index = 0; index < addresses.length; index++) {
      if (addresses[index]! >= start && addresses[index]! < end) continue;
      const { address, size } = this.find(addresses[index]!, access);
      [start, end] = [address, address + size];
    }
  }

  #walk(
    address: number,
    length: number,
    access: Access,
    visit: (part: Uint8Array, done: number) => void,
  ): void {
    for (let done = 0; done < length;) {
      const mapping = this.find(address + done, access);
      const start = address + done - mapping.address;
      const part = mapping.bytes.subarray(start, start + length - done);
      visit(part, done);
      done += part.length;
    }
  }

  #firstEndingAfter(address: number): number {
    let low = 0;
    let high = this.#mappings.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      const mapping = this.#mappings[middle]!;
      if (mapping.address + mapping.size > address) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** A word that the device writes for the driver to poll: a counter, or a command's status. */
export class SharedWord {
  readonly #space: AddressSpace;
  readonly #address: number;
  #word: Int32Array | undefined;
  #version = 0;

  constructor(space: AddressSpace, address: number) {
    this.#space = space;
    this.#address = address;
  }

  /** Stores the value big-endian and atomically, ordered after all earlier writes. */
  store(value: number): void {
    if (this.#word === undefined || this.#version !== this.#space.version) {
      const { address, bytes } = this.#space.find(this.#address, 'write');
      const offset = bytes.byteOffset + ((this.#address - address) & ~3);
      this.#word = new Int32Array(bytes.buffer, offset, 1);
      this.#version = this.#space.version;
    }
    Atomics.store(this.#word, 0, swap32(value));
  }
}
