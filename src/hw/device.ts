import type { Observable } from 'rxjs';
import { VERSION } from '../base/version.js';
import { blockCountFor, PAGE_SIZE, pci } from '../protocol/pci.js';
import { BufferPool } from './buffer-pool.js';
import type { PciFunction } from './bus.js';
import { DmaHeap } from './dma.js';
import type { Plan } from './plan.js';
import { probe, setBusMastering } from './probe.js';
import { addressingOf } from './queue-setup.js';
import { Registers } from './registers.js';

/** A probed gVNIC: all that lasts from open to close, through any number of resets. */
export class Device {
  readonly bus: PciFunction;
  readonly revision: number;
  readonly registers: Registers;
  readonly heap: DmaHeap;
  readonly blockCount: number;
  /** One for each block, then the management vector. Empty when the driver polls. */
  readonly vectors: readonly Observable<void>[];

  #pools: BufferPool[] = [];
  /** Pools of an earlier layout, kept while the application retains a burst in them. */
  #outgrownPools: BufferPool[] = [];
  #poolLayout = '';

  constructor(bus: PciFunction, wantsInterrupts: boolean) {
    const { revision, vectors } = probe(bus);
    this.bus = bus;
    this.revision = revision;
    this.registers = new Registers(bus, revision);
    this.heap = new DmaHeap(bus);
    // Registers must answer, but a device left live by an earlier driver must not reach memory.
    setBusMastering(bus, false);

    const granted = wantsInterrupts ? bus.enableInterrupts(blockCountFor(vectors) + 1) : [];
    const enough = granted.length >= pci.minVectors;
    if (!enough) bus.disableInterrupts();
    this.vectors = enough ? granted : [];
    this.blockCount = blockCountFor(enough ? granted.length : vectors);
  }

  get management$(): Observable<void> | undefined {
    return this.vectors[this.blockCount];
  }

  /** Call on a device that is reset. */
  wake(): void {
    setBusMastering(this.bus, true);
    this.registers.announce(`gvnic-${VERSION}`);
  }

  /** The RX buffers for `plan`: the same ones as before the reset, if the layout is the same. */
  poolsFor({ format, queues, rxPages, rxBufferSize }: Plan): readonly BufferPool[] {
    const layout = [format, rxPages, rxBufferSize].join();
    this.#outgrownPools.push(...this.#pools.splice(layout === this.#poolLayout ? queues : 0));
    this.#poolLayout = layout;
    for (const pool of this.#outgrownPools) if (pool.idle) pool.region.free();
    this.#outgrownPools = this.#outgrownPools.filter((pool) => !pool.idle);
    while (this.#pools.length < queues) {
      const region = this.heap.allocate(rxPages * PAGE_SIZE, 'any');
      this.#pools.push(new BufferPool(region, rxBufferSize, addressingOf(format)));
    }
    return this.#pools;
  }

  /** Cuts the device off from memory and from us, as far as PCI can. */
  silence(): void {
    this.bus.disableInterrupts();
    setBusMastering(this.bus, false);
  }
}
