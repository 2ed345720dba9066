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
  /** Where `bytes` is in the process, unless it is a SharedArrayBuffer's. */
  readonly pointer?: bigint;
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
  /** Lets one other thread in. Absent where none can reach the device. */
  share?(): BusShare;
  /** Blocks that were not freed are released only if the bus can keep the device out of them. */
  close(): void;
}

/** How another thread gets its `ThreadBus`: by importing `module`, a `ThreadConnector`. */
export interface ThreadLink {
  readonly module: string;
  readonly data: unknown;
}

export interface ThreadConnector {
  readonly connectThread: (data: unknown) => ThreadBus;
}

export interface BusShare {
  readonly link: ThreadLink;
  /** What in `link` has to be moved to the thread, not copied. */
  readonly transfer: readonly unknown[];
  /** Gives the thread a vector until interrupts are disabled, and returns what it hears that by. */
  route(vector: number): number;
  close(): void;
}

/** All that a queue's thread needs of the device. None of it goes through the main thread. */
export interface ThreadBus {
  readonly doorbellBytes: number;
  ring(offset: number, value: number): void;
  /** Returns when the device has had all that was rung. */
  flush(): void;
  /** A block, by its `pointer` or its shared `bytes`. */
  view(block: bigint | Uint8Array, length: number): Uint8Array;
  interrupts(handle: number): Observable<void>;
  close(): void;
}

/** Something that a driver can be opened on. */
export interface Pluggable {
  /** For `openNic` alone. What it returns may change in any release. */
  connect(): PciFunction;
}
