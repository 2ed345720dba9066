// The seam between the driver and a device, real or modelled: the driver sees a PCI function
// through these types, and nothing else.
import type { Observable } from 'rxjs';

/** The most memory that is contiguous on the bus: one hugepage. */
export const HUGEPAGE_SIZE = 2 * 1024 * 1024;

export type AccessWidth = 1 | 2 | 4;

/** Zeroed memory that the device can reach. */
export interface DmaBlock {
  readonly bytes: Uint8Array;
  /** The bus address of each hugepage, in order. */
  readonly addresses: readonly number[];
  /** Takes the memory from the device. Views of `bytes` must stay safe to touch. */
  free(): void;
}

/** Values cross as PCI carries them, little-endian. Reads of a device that is gone are all ones. */
export interface PciFunction {
  readonly name: string;
  readonly kind: 'model' | 'vfio-user' | 'vfio' | 'no-iommu' | 'sysfs';
  /** An earlier process ended before the device had confirmed its reset. */
  readonly hasLeftovers?: boolean;
  readConfig(offset: number, width: AccessWidth): number;
  writeConfig(offset: number, width: AccessWidth, value: number): void;
  barSize(bar: number): number;
  read32(bar: number, offset: number): number;
  write(bar: number, offset: number, width: AccessWidth, value: number): void;
  /** Not called before the driver has found the device reset. */
  allocate(hugepages: number): DmaBlock;
  /** One observable for each MSI-X vector granted, which may be fewer than `count`, or none. */
  enableInterrupts(count: number): readonly Observable<void>[];
  disableInterrupts(): void;
  /** Blocks that were not freed are released only if the bus can keep the device out of them. */
  close(): void;
}

/** Something that a driver can be opened on. */
export interface Pluggable {
  /** For `openNic` alone. What it returns may change in any release. */
  connect(): PciFunction;
}
