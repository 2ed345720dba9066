// The interface between the driver and a device, real or modelled. The driver reaches a PCI
// function only through these types.
import type { Observable } from 'rxjs';

/** The size of a hugepage, which is the largest range with contiguous bus addresses. */
export const HUGEPAGE_SIZE = 2 * 1024 * 1024;

export type AccessWidth = 1 | 2 | 4;

/** Zeroed memory that the device can reach. */
export interface DmaBlock {
  readonly bytes: Uint8Array;
  /** The bus address of each hugepage, in order. */
  readonly addresses: readonly number[];
  /** The virtual address of `bytes`. Absent if `bytes` is backed by a SharedArrayBuffer. */
  readonly pointer?: bigint;
  /** Ends the device's access to the memory. Views of `bytes` must stay safe to touch. */
  free(): void;
}

/** A PCI device. Values are little-endian, as on the bus. A removed device reads as all ones. */
export interface PciFunction {
  readonly name: string;
  readonly kind: 'model' | 'vfio-user' | 'vfio' | 'no-iommu' | 'sysfs';
  /** True if an earlier process ended before the device had confirmed its reset. */
  readonly hasLeftovers?: boolean;
  readConfig(offset: number, width: AccessWidth): number;
  writeConfig(offset: number, width: AccessWidth, value: number): void;
  barSize(bar: number): number;
  read32(bar: number, offset: number): number;
  write(bar: number, offset: number, width: AccessWidth, value: number): void;
  /** Allocates DMA memory. The driver calls this only once it has seen that the device is reset. */
  allocate(hugepages: number): DmaBlock;
  /** Returns one observable per MSI-X vector granted. There may be fewer than `count`, or none. */
  enableInterrupts(count: number): readonly Observable<void>[];
  disableInterrupts(): void;
  /** Gives one worker thread access to the device. Absent if the bus cannot be shared. */
  share?(): BusShare;
  /** Closes the bus. Unfreed DMA blocks are released only if the device can be kept out of them. */
  close(): void;
}

/** A worker thread gets its `ThreadBus` by importing `module` and calling its `connectThread`. */
export interface ThreadLink {
  readonly module: string;
  readonly data: unknown;
}

export interface ThreadConnector {
  readonly connectThread: (data: unknown) => ThreadBus;
}

export interface BusShare {
  readonly link: ThreadLink;
  /** The objects in `link` that `postMessage` must transfer to the thread, not copy. */
  readonly transfer: readonly unknown[];
  /** Routes a vector to the thread until interrupts go off. Returns an `interrupts` handle. */
  route(vector: number): number;
  close(): void;
}

/** A worker thread's direct access to doorbells, DMA and interrupts, bypassing the main thread. */
export interface ThreadBus {
  readonly doorbellBytes: number;
  ring(offset: number, value: number): void;
  /** Returns once every doorbell write so far has reached the device. */
  flush(): void;
  /** Returns this thread's view of a `DmaBlock`, given the block's `pointer` or shared `bytes`. */
  view(block: bigint | Uint8Array, length: number): Uint8Array;
  interrupts(handle: number): Observable<void>;
  close(): void;
}

/** A device, real or modelled, that can be passed to `openNic`. */
export interface Pluggable {
  /** Only `openNic` should call this. The type that it returns may change in any release. */
  connect(): PciFunction;
}
