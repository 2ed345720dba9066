import { fstatSync } from 'node:fs';
import { hex } from '../../util/bytes.js';
import { OsError } from '../../platform/os/libc.js';
import { MappedMemory } from '../../platform/os/mapping.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { accessFlag } from '../../platform/layouts/vfio.js';
import type { dmaMap } from '../../platform/layouts/vfio-user.js';
import type { AddressSpace } from '../address-space.js';
import { expectValid, RequestError } from './errors.js';

/** Larger mappings are split into views of this size, because offsets must fit an int32. */
const MAX_VIEW = 2 ** 30;
/** Less than the kernel's default `vm.max_map_count`, to leave some mappings for Node. */
export const MAX_MAPPINGS = 60_000;

/** The memory that a client has shared, mapped into this process and into the device. */
export class ClientMemory {
  readonly #space: AddressSpace;
  readonly #views = new Map<number, MappedMemory>();

  constructor(space: AddressSpace) {
    this.#space = space;
  }

  map(
    { address, size, offset, flags }: ReturnType<typeof dmaMap.decode>,
    fd: number | undefined,
  ): void {
    const range = `${hex(size)} bytes at ${hex(address)}`;
    if (this.#space.overlaps(address, size))
      throw new RequestError('EEXIST', `${range} is mapped already`);
    // ROM comes without a file descriptor and stays unmapped. DMA to it is a violation.
    if (fd === undefined) return;
    expectValid(size > 0 && Number.isSafeInteger(address + size), `cannot map ${range}`);
    expectValid(
      [address, size, offset].every((value) => value % PAGE_SIZE === 0),
      `${range} is not whole pages`,
    );
    // Touching a mapping beyond the end of its file would kill the process.
    expectValid(offset + size <= fstatSync(fd).size, `${range} runs past the end of its file`);
    if (this.#views.size + size / MAX_VIEW > MAX_MAPPINGS)
      throw new RequestError('ENOSPC', 'too many mappings');

    const writable = (flags & accessFlag.write) !== 0;
    try {
      for (let done = 0; done < size; done += MAX_VIEW) {
        const length = Math.min(size - done, MAX_VIEW);
        const memory = new MappedMemory(fd, offset + done, length, writable);
        this.#views.set(address + done, memory);
        this.#space.map(address + done, memory.bytes, writable);
      }
    } catch (error) {
      this.unmap(address, size);
      throw error instanceof OsError
        ? new RequestError('EINVAL', `${range}: ${error.message}`)
        : error;
    }
  }

  /** Unmaps a range. Unknown ranges are no error: QEMU sends them when the guest has an IOMMU. */
  unmap(address = 0, size = Infinity): void {
    const cuts = this.#space.splits(address) || this.#space.splits(address + size);
    expectValid(!cuts, `${hex(address)} and its length name only a part of a mapping`);
    for (const mapping of this.#space.unmap(address, size)) {
      this.#views.get(mapping.address)!.unmap();
      this.#views.delete(mapping.address);
    }
  }
}
