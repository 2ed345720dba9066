import { closeSync, ftruncateSync, openSync, readdirSync, readSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { GvnicError } from '../../../util/errors.js';
import { errnoOf, mlock, pageSize } from '../../os/libc.js';
import { MappedMemory } from '../../os/mapping.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { HUGEPAGE_SIZE, type DmaBlock } from '../../../hw/bus.js';
import { deviceBusyError, tryLock } from './lock.js';
import { isDenied, type DmaMemory } from './parts.js';
import { advice, remedy } from './remedies.js';
import { explainShortage } from './shortage.js';

const PAGEMAP_PFN_MASK = (1n << 55n) - 1n;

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
  #nextFileNumber = 0;

  constructor(node: PciNode) {
    this.#node = node;
    this.#mount = node.machine.hugepageMount();
    this.#prefix = node.hugepagePrefix;
    // Check the locks on the hugepage files too. The sysfs lock is per network namespace.
    for (const path of this.#files()) {
      const fd = openSync(path, 'r');
      const abandoned = tryLock(fd);
      closeSync(fd);
      if (!abandoned) throw deviceBusyError(node);
    }
  }

  allocate(hugepages: number): DmaBlock {
    if (this.#mount === undefined) {
      throw new GvnicError(
        'unsupported',
        `No hugetlbfs of 2 MiB pages is mounted. ${advice.podHugetlbfs}. Elsewhere, run: ${remedy.mountHugepages(this.#node.machine)}`,
      );
    }
    // Leftover files are safe to delete now: the driver allocates only once the device is reset.
    if (this.#nextFileNumber === 0) this.#deleteLeftovers();
    const path = join(this.#mount, `${this.#prefix}${this.#nextFileNumber++}`);
    const free = (): void => {
      if (!this.#blocks.has(path)) return;
      this.#unmap(path);
      rmSync(path, { force: true });
    };
    try {
      const { bytes, pointer } = this.#map(path, hugepages * HUGEPAGE_SIZE);
      // Hugepages never swap. mlock faults them in, so a cgroup's limit gives an error, not SIGBUS.
      mlock(pointer, bytes.length);
      const addresses = physicalAddresses(pointer, hugepages);
      if (addresses.includes(0)) {
        throw new GvnicError(
          'permission',
          `The kernel hides physical addresses: pagemap reads zero without CAP_SYS_ADMIN. ${this.#privilegeAdvice()}`,
        );
      }
      return { bytes, pointer, addresses, free };
    } catch (error) {
      free();
      throw this.#explainFailure(error, hugepages * HUGEPAGE_SIZE);
    }
  }

  hasLeftovers(): boolean {
    return this.#files().length > 0;
  }

  /** Deletes the files that earlier drivers of this device left. */
  #deleteLeftovers(): void {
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
    if (deviceIsReset) this.#deleteLeftovers();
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

  #explainFailure(error: unknown, bytes: number): unknown {
    const { machine } = this.#node;
    // mlock fails with EPERM when the limit on locked memory is zero.
    const memlockIsZero = errnoOf(error) === 'EPERM' && machine.memlockLimit === 0;
    if (isDenied(error) && !memlockIsZero) {
      return new GvnicError(
        'permission',
        `This user may not lock hugepages in ${this.#mount}. ${this.#privilegeAdvice()}`,
        { cause: error },
      );
    }
    if (!['ENOMEM', 'ENOSPC', 'EAGAIN', 'EPERM'].includes(errnoOf(error) ?? '')) return error;
    const code = memlockIsZero ? 'permission' : 'out-of-memory';
    return new GvnicError(code, explainShortage(machine, bytes), { cause: error });
  }

  #privilegeAdvice(): string {
    return this.#node.machine.isRoot ? `${advice.confinedRoot}.` : 'Run as root.';
  }
}

/** Finds each hugepage's physical address. Without CAP_SYS_ADMIN, every address reads as 0. */
function physicalAddresses(start: bigint, hugepages: number): number[] {
  const size = BigInt(pageSize());
  const entry = Buffer.alloc(8);
  const fd = openSync('/proc/self/pagemap', 'r');
  try {
    return Array.from({ length: hugepages }, (_, hugepage) => {
      const pointer = start + BigInt(hugepage * HUGEPAGE_SIZE);
      readSync(fd, entry, 0, entry.length, (pointer / size) * 8n);
      return Number((entry.readBigUInt64LE() & PAGEMAP_PFN_MASK) * size);
    });
  } finally {
    closeSync(fd);
  }
}
