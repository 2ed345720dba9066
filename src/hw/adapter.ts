import type { Observable } from 'rxjs';
import { VERSION } from '../util/version.js';
import { blockCountFor, PAGE_SIZE, pci } from '../protocol/pci.js';
import { BufferPool } from './memory/buffer-pool.js';
import type { PciFunction } from './bus.js';
import { DmaHeap } from './memory/dma.js';
import type { Plan } from './config.js';
import { probe, setBusMastering } from './probe.js';
import { addressingOf } from './queue-pair.js';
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

  /** By queue and layout. One that is out of use is kept while a burst in it is retained. */
  readonly #pools = new Map<string, BufferPool>();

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

  /**
   * The RX buffers for `plan`. A queue that returns to a layout returns to its pool, so retained
   * bursts can keep at most one pool of each size, however often the settings change.
   */
  poolsFor({ format, queues, rxPages, rxBufferSize }: Plan): readonly BufferPool[] {
    const keys = Array.from({ length: queues }, (_, queue) =>
      [queue, format, rxPages, rxBufferSize].join(),
    );
    for (const [key, pool] of this.#pools) {
      if (keys.includes(key) || !pool.idle) continue;
      pool.region.free();
      this.#pools.delete(key);
    }
    return keys.map((key) => {
      if (!this.#pools.has(key)) {
        const region = this.heap.allocate(rxPages * PAGE_SIZE, 'any');
        this.#pools.set(key, new BufferPool(region, rxBufferSize, addressingOf(format)));
      }
      return this.#pools.get(key)!;
    });
  }

  /** Cuts the device off from memory and from us, as far as PCI can. */
  silence(): void {
    this.bus.disableInterrupts();
    setBusMastering(this.bus, false);
  }
}
