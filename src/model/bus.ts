import { Subject, type Observable } from 'rxjs';
import { GvnicError } from '../util/errors.js';
import { HUGEPAGE_SIZE, type BusShare, type DmaBlock, type PciFunction } from '../hw/bus.js';
import { BAR_COUNT, MSIX_CONTROL, MSIX_ENABLE } from './config-space.js';
import type { VirtualDevice } from './device.js';
import { limits, type DeviceSpec } from './options.js';

/** Where one driver's DMA memory comes from. */
export interface HostMemory {
  /** Returns zeroed memory, as a whole number of hugepages. */
  allocate(size: number): Uint8Array;
  free(bytes: Uint8Array): void;
}

/** The device operations that the model's host calls, on whichever thread the device runs. */
export interface DeviceLink {
  readonly device: Pick<VirtualDevice, 'readConfig' | 'writeConfig' | 'read' | 'write'>;
  /** Each driver gets its own, so that what a closed driver's app still holds is never reused. */
  openMemory(): HostMemory;
  map(address: number, bytes: Uint8Array): void;
  unmap(address: number, size: number): void;
  /** Gives a driver worker access to the device. Only a device on its own thread has this. */
  readonly share?: () => BusShare;
}

// Hugepages are scattered from 4 GiB up to 1 TiB, never adjacent, so that a driver which truncates
// addresses or assumes contiguity fails here first. An odd stride visits every slot.
const FIRST_ADDRESS = 2 ** 32;
const SLOTS = 2 ** 18;
const STRIDE = 40_503;

/** The simulated host machine. It provides DMA memory and interrupts to one driver at a time. */
export class ModelHost {
  readonly #spec: DeviceSpec;
  readonly #link: DeviceLink;
  readonly #usedSlots = new Set<number>();
  #lastSlot = 0;
  #connected = false;
  #vectors: Subject<void>[] = [];

  constructor(spec: DeviceSpec, link: DeviceLink) {
    this.#spec = spec;
    this.#link = link;
  }

  interrupt(vector: number): void {
    this.#vectors[vector]?.next();
  }

  connect(): PciFunction {
    if (this.#connected) {
      throw new GvnicError(
        'busy',
        'This model has a driver already. Close that NIC, or create another model.',
      );
    }
    this.#connected = true;
    const { device, share } = this.#link;
    const memory = this.#link.openMemory();
    return {
      name: 'model',
      kind: 'model',
      readConfig: (offset, width) => device.readConfig(offset, width),
      writeConfig: (offset, width, value) => device.writeConfig(offset, width, value),
      barSize: (bar) => (bar < BAR_COUNT ? limits.barSize : 0),
      read32: (bar, offset) => device.read(bar, offset, 4),
      write: (bar, offset, width, value) => device.write(bar, offset, width, value),
      ...(share && { share }),
      allocate: (hugepages) => this.#allocate(memory, hugepages),
      enableInterrupts: (count) => this.#grantVectors(count),
      disableInterrupts: () => void this.#grantVectors(0),
      close: () => {
        this.#grantVectors(0);
        this.#connected = false;
      },
    };
  }

  #grantVectors(count: number): Observable<void>[] {
    const length = Math.min(count, this.#spec.vectors, this.#spec.grantedVectors);
    this.#vectors = Array.from({ length }, () => new Subject<void>());
    this.#link.device.writeConfig(MSIX_CONTROL, 2, length > 0 ? MSIX_ENABLE : 0);
    return this.#vectors;
  }

  #allocate(memory: HostMemory, hugepages: number): DmaBlock {
    if ((this.#usedSlots.size + hugepages) * HUGEPAGE_SIZE > this.#spec.dmaLimit) {
      throw new GvnicError(
        'out-of-memory',
        `The host's ${this.#spec.dmaLimit} bytes of DMA memory are used up. Use fewer queues or smaller rings.`,
      );
    }
    const bytes = memory.allocate(hugepages * HUGEPAGE_SIZE);
    const slots = Array.from({ length: hugepages }, () => this.#takeSlot());
    const addresses = slots.map((slot) => FIRST_ADDRESS + 2 * slot * HUGEPAGE_SIZE);
    addresses.forEach((address, hugepage) => {
      const start = hugepage * HUGEPAGE_SIZE;
      this.#link.map(address, bytes.subarray(start, start + HUGEPAGE_SIZE));
    });
    const free = (): void => {
      for (const address of addresses) this.#link.unmap(address, HUGEPAGE_SIZE);
      for (const slot of slots) this.#usedSlots.delete(slot);
      memory.free(bytes);
    };
    return { bytes, addresses, free };
  }

  #takeSlot(): number {
    do this.#lastSlot = (this.#lastSlot + STRIDE) % SLOTS;
    while (this.#usedSlots.has(this.#lastSlot));
    this.#usedSlots.add(this.#lastSlot);
    return this.#lastSlot;
  }
}
