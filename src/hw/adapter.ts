// `hw` is the driver proper. It knows how to do each thing to the device, and `machines` knows when.
// Start here, with what lasts from open to close. session.ts has the steps of bring-up,
// queue-pair.ts builds the rings, and gqi/ and dqo/ move the packets.
import { NEVER, Subject, type Observable } from 'rxjs';
import { blockCountFor, pci } from '../protocol/pci.js';
import { VERSION } from '../util/version.js';
import { noDeviceStats, type DeviceStats } from './admin/commands.js';
import type { PciFunction } from './bus.js';
import type { DeviceLimits, ResolvedConfig } from './config.js';
import { BufferPools } from './memory/buffer-pool.js';
import { DmaHeap } from './memory/dma.js';
import { probe, setBusMastering } from './probe.js';
import type { PairCounters } from './queue-pair.js';
import { Registers, type DeviceStatus } from './registers.js';
import { RxCounters, TxCounters } from './rings.js';
import { Session, type Hardware, type SessionOptions } from './session.js';

export interface AdapterOptions extends Omit<SessionOptions, 'onBroken'> {
  readonly poll: boolean;
}

/** One gVNIC, through any number of resets. Each reset ends its session, and a new one follows. */
export class Adapter {
  readonly bus: PciFunction;
  revision = 0;
  /** From the start of its admin queue until the device has confirmed its reset. */
  session: Session | undefined;
  /** What the device last ran with. It stays through a reset, and after a close. */
  running: { readonly limits: DeviceLimits; readonly config: ResolvedConfig } | undefined;
  /** Emits when the admin queue can no longer be trusted, which only a reset mends. */
  readonly adminFailure$ = new Subject<Error>();

  readonly #options: AdapterOptions;
  #hardware: Hardware | undefined;
  #resetRequested = false;
  #connected = true;
  /** What the device counted in earlier sessions. */
  readonly #pastStats = noDeviceStats();

  /** It does not touch the device before `probe`. */
  constructor(bus: PciFunction, options: AdapterOptions) {
    this.bus = bus;
    this.#options = options;
  }

  get polled(): boolean {
    return !this.#hardware?.vectors.length;
  }

  /** The vector after those of the blocks, for a change of link or a request for a reset. */
  get management$(): Observable<void> {
    return this.#hardware?.vectors[this.#hardware.blockCount] ?? NEVER;
  }

  get dmaBytes(): number {
    return this.#hardware?.heap.size ?? 0;
  }

  get deviceStats(): DeviceStats {
    const totals = { ...this.#pastStats };
    this.session?.stats?.addTo(totals);
    return totals;
  }

  /** Returns whether an earlier driver left the device live. */
  probe(): boolean {
    const { bus } = this;
    const { revision, vectors } = probe(bus);
    this.revision = revision;
    // Registers must answer, but a device left live by an earlier driver must not reach memory.
    setBusMastering(bus, false);

    const granted = this.#options.poll ? [] : bus.enableInterrupts(blockCountFor(vectors) + 1);
    const enough = granted.length >= pci.minVectors;
    if (!enough) bus.disableInterrupts();
    const heap = new DmaHeap(bus);
    const pools = new BufferPools(heap);
    const counters: PairCounters[] = [];
    this.#hardware = {
      bus,
      heap,
      pools,
      registers: new Registers(bus, revision),
      vectors: enough ? granted : [],
      blockCount: blockCountFor(enough ? granted.length : vectors),
      memory: ({ address }) => heap.regionAt(address),
      pool: ({ address }) => pools.at(address),
      counters: (index) => (counters[index] ??= { tx: new TxCounters(), rx: new RxCounters() }),
    };
    return this.needsReset();
  }

  /** Throws if the device is gone. */
  status(): DeviceStatus {
    return this.#hardware!.registers.status();
  }

  /** Call on a device that is reset. */
  startSession(): void {
    const hardware = this.#hardware!;
    this.#resetRequested = false;
    setBusMastering(this.bus, true);
    hardware.registers.announce(`gvnic-${VERSION}`);
    const onBroken = (error: Error): void => this.adminFailure$.next(error);
    this.session = new Session(hardware, { ...this.#options, onBroken });
  }

  /** The session's config is in force. */
  commitConfig(): void {
    const { limits, config } = this.session!;
    this.running = { limits, config };
  }

  /** Gives back the memory that only earlier sessions used. */
  trimMemory(): void {
    this.#hardware!.heap.trim();
  }

  needsReset(): boolean {
    // Until it has answered once, a device that shows as reset may yet take up the admin queue.
    const unsure = this.session?.admin.answered === false && !this.#resetRequested;
    return !this.isReset() || unsure;
  }

  requestReset(): void {
    this.#resetRequested = true;
    this.#hardware!.registers.releaseAdminQueue();
  }

  isReset(): boolean {
    return this.#hardware === undefined || this.status().isReset;
  }

  /** Only for a device that has confirmed its reset. */
  endSession(): void {
    this.session?.stats?.addTo(this.#pastStats);
    this.session?.free();
    this.session = undefined;
  }

  /** Cuts the device off from memory and from us, as far as PCI can. */
  quiesce(): void {
    if (this.#hardware === undefined || !this.#connected) return;
    this.bus.disableInterrupts();
    setBusMastering(this.bus, false);
  }

  /** A session that is still here was never confirmed reset, and its device may still write. */
  freeMemoryIfSafe(): void {
    if (this.session === undefined) this.#hardware?.heap.close();
  }

  disconnect(): void {
    if (this.#connected) this.bus.close();
    this.#connected = false;
  }

  /** An adapter is in its machine's context, which inspectors send as JSON. */
  toJSON(): object {
    return { device: this.bus.name };
  }
}
