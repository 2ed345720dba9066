import { HUGEPAGE_SIZE } from '../../hw/bus.js';

/** Above the 32-bit space, where x86 and arm64 keep MSI windows that no IOMMU will map. */
const FIRST_ADDRESS = 2 ** 32;

/** Bus addresses, for a bus on which the driver picks them. */
export class AddressRanges {
  /** Sorted. */
  readonly #taken: { start: number; end: number }[] = [];

  /** The lowest gap that fits, with an unmapped hugepage after it so that an overrun faults. */
  take(size: number): number {
    let start = FIRST_ADDRESS;
    let index = 0;
    for (const range of this.#taken) {
      if (start + size + HUGEPAGE_SIZE <= range.start) break;
      start = range.end;
      index++;
    }
    this.#taken.splice(index, 0, { start, end: start + size + HUGEPAGE_SIZE });
    return start;
  }

  give(address: number): void {
    this.#taken.splice(
      this.#taken.findIndex(({ start }) => start === address),
      1,
    );
  }
}
