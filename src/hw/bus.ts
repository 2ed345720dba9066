// The interface between the driver and a device, real or modelled. The driver reaches a PCI
// function only through these types.
import type { Observable } from 'rxjs';

/** The size of a hugepage, which is the largest range with contiguous bus addresses. */
export const HUGEPAGE_SIZE = 2 * 1024 * 1024;

/** The width of a register access, in bytes. */
export type AccessWidth = 1 | 2 | 4;

/** Zeroed memory that the device can reach. */
export interface DmaBlock {
  /** The memory, as this process sees it. */
  readonly bytes: Uint8Array;
  /** The bus address of each hugepage, in order. */
  readonly addresses: readonly number[];
  /** The virtual address of `bytes`. Absent if `bytes` is backed by a SharedArrayBuffer. */
  readonly pointer?: bigint;
  /** Ends the device's access to the memory. Views of `bytes` must stay safe to touch. */
  free(): void;
}

/**
 * The driver's low-level access to a PCI device. Applications do not need it, and it may change in
 * any release. Values are little-endian, as on the bus. A removed device reads as all ones.
 */
export interface PciFunction {
  /** The device's name, which becomes `nic.info.device`. */
  readonly name: string;
  /** The kind of bus, which becomes `nic.info.bus`. */
  readonly kind: 'model' | 'vfio-user' | 'vfio' | 'no-iommu' | 'sysfs';
  /** True if an earlier process ended before the device had confirmed its reset. */
  readonly hasLeftovers?: boolean;
  /** Reads `width` bytes at `offset` in PCI configuration space. */
  readConfig(offset: number, width: AccessWidth): number;
  /** Writes `width` bytes at `offset` in PCI configuration space. */
  writeConfig(offset: number, width: AccessWidth, value: number): void;
  /** Returns the size of a BAR in bytes. */
  barSize(bar: number): number;
  /** Reads the 32-bit register at byte `offset` in a BAR. */
  read32(bar: number, offset: number): number;
  /** Writes `width` bytes at byte `offset` in a BAR. */
  write(bar: number, offset: number, width: AccessWidth, value: number): void;
  /** Allocates DMA memory. The driver calls this only once it has seen that the device is reset. */
  allocate(hugepages: number): DmaBlock;
  /** Returns one observable per MSI-X vector granted. There may be fewer than `count`, or none. */
  enableInterrupts(count: number): readonly Observable<void>[];
  /** Turns off the interrupts that `enableInterrupts` turned on. */
  disableInterrupts(): void;
  /** Gives one worker thread access to the device. Absent if the bus cannot be shared. */
  share?(): BusShare;
  /** Closes the bus. Unfreed DMA blocks are released only if the device can be kept out of them. */
  close(): void;
}

/** Tells a worker thread how to reach the device. Only the driver uses it. */
export interface ThreadLink {
  /** The module that the thread imports. It exports the function `connectThread`. */
  readonly module: string;
  /** The argument for `connectThread`. */
  readonly data: unknown;
}

export interface ThreadConnector {
  readonly connectThread: (data: unknown) => ThreadBus;
}

/** One worker thread's access to a device, as the main thread holds it. Only the driver uses it. */
export interface BusShare {
  /** The description of the connection, which is posted to the thread. */
  readonly link: ThreadLink;
  /** The objects in `link` that `postMessage` must transfer to the thread, not copy. */
  readonly transfer: readonly unknown[];
  /**
   * Routes an MSI-X vector to the thread until interrupts are disabled. Returns the handle with
   * which the thread subscribes to that vector.
   */
  route(vector: number): number;
  /** Releases what the main thread holds for this worker thread. */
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
  /**
   * Connects to the device. Only `openNic` should call this, and the type that it returns may
   * change in any release.
   */
  connect(): PciFunction;
}
