import { readSync, writeSync } from 'node:fs';
import { allOnes, fromLittleEndian, toLittleEndian } from '../../../util/bytes.js';
import type { MappedMemory } from '../../os/mapping.js';
import type { AccessWidth } from '../../../hw/bus.js';

/** Where another thread finds a region. */
export type RegionPlace =
  | { readonly pointer: bigint; readonly size: number }
  | { readonly fd: number; readonly start: number; readonly size: number };

/** Config space, or a BAR. Each call is one access on the bus, of exactly its width. */
export interface Region {
  readonly place: RegionPlace;
  readonly size: number;
  read(offset: number, width: AccessWidth): number;
  write(offset: number, width: AccessWidth, value: number): void;
}

/**
 * Through typed arrays, since a DataView may go byte by byte. Loads are atomic, so that none is
 * optimised away. Stores are not: on x86 an atomic store is an exchange, which also reads the
 * register. The fence that the driver puts before each one keeps it in order.
 */
export class MappedRegion implements Region {
  readonly place: RegionPlace;
  readonly size: number;
  readonly #bytes: Uint8Array;
  readonly #halves: Uint16Array;
  readonly #words: Uint32Array;

  constructor({ pointer, bytes }: Pick<MappedMemory, 'pointer' | 'bytes'>) {
    this.place = { pointer, size: bytes.length };
    this.size = bytes.length;
    this.#bytes = bytes;
    this.#halves = new Uint16Array(bytes.buffer);
    this.#words = new Uint32Array(bytes.buffer);
  }

  read(offset: number, width: AccessWidth): number {
    if (width === 4) return Atomics.load(this.#words, offset >> 2);
    return width === 2
      ? Atomics.load(this.#halves, offset >> 1)
      : Atomics.load(this.#bytes, offset);
  }

  write(offset: number, width: AccessWidth, value: number): void {
    if (width === 4) this.#words[offset >> 2] = value;
    else if (width === 2) this.#halves[offset >> 1] = value;
    else this.#bytes[offset] = value;
  }
}

/** Through system calls. One that fails means that the device is gone, so it acts as PCI would. */
export function fileRegion(fd: number, start: number, size: number): Region {
  return {
    place: { fd, start, size },
    size,
    read(offset, width) {
      const bytes = new Uint8Array(width);
      const count = unlessGone(() => readSync(fd, bytes, 0, width, start + offset));
      return count === width ? fromLittleEndian(bytes) : allOnes(width);
    },
    write(offset, width, value) {
      unlessGone(() => writeSync(fd, toLittleEndian(value, width), 0, width, start + offset));
    },
  };
}

function unlessGone(access: () => number): number {
  try {
    return access();
  } catch (error) {
    if (['EIO', 'ENODEV'].includes((error as NodeJS.ErrnoException).code ?? '')) return 0;
    throw error;
  }
}
