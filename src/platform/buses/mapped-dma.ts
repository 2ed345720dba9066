import { MappedMemory, withMemoryFile } from '../os/mapping.js';
import { HUGEPAGE_SIZE, type DmaBlock } from '../../hw/bus.js';

/** The lowest IOVA. Below 4 GiB, x86 and arm64 have MSI windows that no IOMMU will map. */
const FIRST_IOVA = 2 ** 32;

/** Allocates I/O virtual addresses (IOVAs), for buses on which the driver picks DMA addresses. */
class IovaAllocator {
  /** The allocated ranges, sorted by address. */
  readonly #allocated: { start: number; end: number }[] = [];

  /** Takes the lowest gap that fits, plus an unmapped guard hugepage so that an overrun faults. */
  allocate(size: number): number {
    let start = FIRST_IOVA;
    let index = 0;
    for (const range of this.#allocated) {
      if (start + size + HUGEPAGE_SIZE <= range.start) break;
      start = range.end;
      index++;
    }
    this.#allocated.splice(index, 0, { start, end: start + size + HUGEPAGE_SIZE });
    return start;
  }

  free(address: number): void {
    const index = this.#allocated.findIndex(({ start }) => start === address);
    this.#allocated.splice(index, 1);
  }
}

/** Maps our memory into the device's address space, through an IOMMU or a vfio-user server. */
export interface DmaMapper {
  map(address: number, memory: MappedMemory, fd: number): void;
  unmap(address: number, size: number): void;
}

/** DMA memory at IOVAs that we pick. Once a block is unmapped, the device cannot reach it. */
export class MappedDma {
  readonly #mapper: DmaMapper;
  readonly #iovas = new IovaAllocator();
  readonly #blocks = new Set<DmaBlock>();

  constructor(mapper: DmaMapper) {
    this.#mapper = mapper;
  }

  allocate(hugepages: number): DmaBlock {
    const size = hugepages * HUGEPAGE_SIZE;
    return withMemoryFile(size, (fd) => {
      const memory = new MappedMemory(fd, 0, size);
      const address = this.#iovas.allocate(size);
      try {
        this.#mapper.map(address, memory, fd);
      } catch (error) {
        this.#iovas.free(address);
        memory.unmap();
        throw error;
      }
      const block: DmaBlock = {
        bytes: memory.bytes,
        pointer: memory.pointer,
        addresses: Array.from({ length: hugepages }, (_, page) => address + page * HUGEPAGE_SIZE),
        free: () => {
          if (!this.#blocks.delete(block)) return;
          this.#mapper.unmap(address, size);
          this.#iovas.free(address);
          memory.retire();
        },
      };
      this.#blocks.add(block);
      return block;
    });
  }

  close(): void {
    for (const block of this.#blocks) block.free();
  }
}
