import { readSync, writeSync } from 'node:fs';
import { allOnes, fromLittleEndian, toLittleEndian } from '../../../util/bytes.js';
import type { MappedMemory } from '../../os/mapping.js';
import type { AccessWidth } from '../../../hw/bus.js';

/** A region's mapping or file range, which another thread needs in order to access the region. */
export type RegionLocation =
  | { readonly pointer: bigint; readonly size: number }
  | { readonly fd: number; readonly start: number; readonly size: number };

/** PCI config space, or a BAR. Each read or write is one bus access of exactly the given width. */
export interface Region {
  readonly location: RegionLocation;
  readonly size: number;
  read(offset: number, width: AccessWidth): number;
  write(offset: number, width: AccessWidth, value: number): void;
}

/**
 * A memory-mapped region. It uses typed arrays, since a DataView may access byte by byte. Loads are
 * atomic, so that none is optimised away. Stores are not: on x86 an atomic store is an exchange,
 * which also reads the register. The driver's fence before each store keeps the stores in order.
 */
export class MappedRegion implements Region {
  readonly location: RegionLocation;
  readonly size: number;
  readonly #bytes: Uint8Array;
  readonly #halfWords: Uint16Array;
  readonly #words: Uint32Array;

  constructor({ pointer, bytes }: Pick<MappedMemory, 'pointer' | 'bytes'>) {
    this.location = { pointer, size: bytes.length };
    this.size = bytes.length;
    this.#bytes = bytes;
    this.#halfWords = new Uint16Array(bytes.buffer);
    this.#words = new Uint32Array(bytes.buffer);
  }

  read(offset: number, width: AccessWidth): number {
    if (width === 4) return Atomics.load(this.#words, offset >> 2);
    return width === 2
      ? Atomics.load(this.#halfWords, offset >> 1)
      : Atomics.load(this.#bytes, offset);
  }

  write(offset: number, width: AccessWidth, value: number): void {
    if (width === 4) this.#words[offset >> 2] = value;
    else if (width === 2) this.#halfWords[offset >> 1] = value;
    else this.#bytes[offset] = value;
  }
}

/** A region accessed by pread and pwrite. If the device is gone, reads give all ones, as on PCI. */
export function fileRegion(fd: number, start: number, size: number): Region {
  return {
    location: { fd, start, size },
    size,
    read(offset, width) {
      const bytes = new Uint8Array(width);
      const count = zeroIfDeviceGone(() => readSync(fd, bytes, 0, width, start + offset));
      return count === width ? fromLittleEndian(bytes) : allOnes(width);
    },
    write(offset, width, value) {
      zeroIfDeviceGone(() => writeSync(fd, toLittleEndian(value, width), 0, width, start + offset));
    },
  };
}

function zeroIfDeviceGone(access: () => number): number {
  try {
    return access();
  } catch (error) {
    if (['EIO', 'ENODEV'].includes((error as NodeJS.ErrnoException).code ?? '')) return 0;
    throw error;
  }
}
