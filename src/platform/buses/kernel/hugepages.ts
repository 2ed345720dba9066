import { closeSync, ftruncateSync, openSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { GvnicError } from '../../../util/errors.js';
import { errnoOf, mlock } from '../../os/libc.js';
import { MappedMemory } from '../../os/mapping.js';
import { physicalAddresses } from '../../os/pagemap.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { HUGEPAGE_SIZE, type DmaBlock } from '../../../hw/bus.js';
import { inUse, tryLock } from './lock.js';
import { isDenied, type DmaMemory } from './parts.js';
import { remedy } from './remedies.js';

/**
 * DMA memory by physical address, for a machine with no IOMMU. Nothing there stops a device from
 * writing to pages that the kernel has given to someone else. So each block is a file in hugetlbfs,
 * which outlives a killed process, and is deleted only once the device has confirmed a reset.
 */
export class HugepageMemory implements DmaMemory {
  readonly #node: PciNode;
  readonly #mount: string | undefined;
  readonly #prefix: string;
  readonly #blocks = new Map<string, MappedMemory>();
  #serial = 0;

  constructor(node: PciNode) {
    this.#node = node;
    this.#mount = node.machine.hugepageMount();
    this.#prefix = `gvnic-${node.address}-`;
    // Each network namespace has its own sysfs, and so its own lock there. These files are shared.
    for (const path of this.#files()) {
      const fd = openSync(path, 'r');
      const abandoned = tryLock(fd);
      closeSync(fd);
      if (!abandoned) throw inUse(node);
    }
  }

  allocate(hugepages: number): DmaBlock {
    if (this.#mount === undefined) {
      throw new GvnicError(
        'unsupported',
        `No hugetlbfs of 2 MiB pages is mounted. Run: ${remedy.mountHugepages}`,
      );
    }
    // The driver allocates only once it has found the device reset.
    if (this.#serial === 0) this.#sweep();
    const path = join(this.#mount, `${this.#prefix}${this.#serial++}`);
    const free = (): void => {
      if (!this.#blocks.has(path)) return;
      this.#unmap(path);
      rmSync(path, { force: true });
    };
    try {
      const { bytes, pointer } = this.#map(path, hugepages * HUGEPAGE_SIZE);
      // Hugepages never swap. This faults them in, where a shortage is an error and not SIGBUS.
      mlock(pointer, bytes.length);
      const addresses = physicalAddresses(
        Array.from(
          { length: hugepages },
          (_, hugepage) => pointer + BigInt(hugepage * HUGEPAGE_SIZE),
        ),
      );
      if (addresses.includes(0)) {
        throw new GvnicError(
          'permission',
          'The kernel hides physical addresses: pagemap reads zero without CAP_SYS_ADMIN. Run as root.',
        );
      }
      return { bytes, addresses, free };
    } catch (error) {
      free();
      throw this.#explain(error);
    }
  }

  hasLeftovers(): boolean {
    return this.#files().length > 0;
  }

  /** Deletes the files that earlier drivers of this device left. */
  #sweep(): void {
    for (const path of this.#files()) if (!this.#blocks.has(path)) rmSync(path, { force: true });
  }

  #files(): string[] {
    const mount = this.#mount;
    if (mount === undefined) return [];
    return readdirSync(mount)
      .filter((name) => name.startsWith(this.#prefix))
      .map((name) => join(mount, name));
  }

  close(deviceIsReset: boolean): void {
    for (const path of this.#blocks.keys()) this.#unmap(path);
    if (deviceIsReset) this.#sweep();
  }

  #map(path: string, size: number): MappedMemory {
    const fd = openSync(path, 'wx+', 0o600);
    try {
      tryLock(fd);
      ftruncateSync(fd, size);
      const memory = new MappedMemory(fd, 0, size);
      this.#blocks.set(path, memory);
      return memory;
    } catch (error) {
      rmSync(path);
      throw error;
    } finally {
      closeSync(fd);
    }
  }

  #unmap(path: string): void {
    this.#blocks.get(path)!.retire();
    this.#blocks.delete(path);
  }

  #explain(error: unknown): unknown {
    if (isDenied(error)) {
      return new GvnicError(
        'permission',
        `This user may not lock hugepages in ${this.#mount}. Run as root.`,
        { cause: error },
      );
    }
    if (!['ENOMEM', 'ENOSPC', 'EAGAIN'].includes(errnoOf(error) ?? '')) return error;
    const { machine } = this.#node;
    const message = `There are too few hugepages: ${machine.hugepages().free} of 2 MiB are free. Run: ${remedy.addHugepages(machine)}`;
    return new GvnicError('out-of-memory', message, { cause: error });
  }
}
