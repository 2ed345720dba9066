import { MappedMemory, withMemoryFile } from '../os/mapping.js';
import { HUGEPAGE_SIZE, type DmaBlock } from '../../hw/bus.js';
import { AddressRanges } from './address-ranges.js';

/** Something between the device and memory that translates addresses: an IOMMU, or a server. */
export interface Translator {
  map(address: number, memory: MappedMemory, fd: number): void;
  unmap(address: number, size: number): void;
}

/** DMA memory at addresses that we pick. Once a block is unmapped, the device cannot reach it. */
export class MappedDma {
  readonly #translator: Translator;
  readonly #ranges = new AddressRanges();
  readonly #blocks = new Set<DmaBlock>();

  constructor(translator: Translator) {
    this.#translator = translator;
  }

  allocate(hugepages: number): DmaBlock {
    const size = hugepages * HUGEPAGE_SIZE;
    return withMemoryFile(size, (fd) => {
      const memory = new MappedMemory(fd, 0, size);
      const address = this.#ranges.take(size);
      try {
        this.#translator.map(address, memory, fd);
      } catch (error) {
        this.#ranges.give(address);
        memory.unmap();
        throw error;
      }
      const block: DmaBlock = {
        bytes: memory.bytes,
        pointer: memory.pointer,
        addresses: Array.from(
          { length: hugepages },
          (_, hugepage) => address + hugepage * HUGEPAGE_SIZE,
        ),
        free: () => {
          if (!this.#blocks.delete(block)) return;
          this.#translator.unmap(address, size);
          this.#ranges.give(address);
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
