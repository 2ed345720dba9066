// `hw` is the driver proper. It knows how to do each thing to the device, and `machines` knows when.
// Start here, with what lasts from open to close. session.ts has the steps of bring-up,
// queue-pair.ts builds the rings, and gqi/ and dqo/ move the packets.
import { NEVER, Subject, type Observable } from 'rxjs';
import { blockCountFor, pci } from '../../protocol/pci.js';
import { VERSION } from '../../util/version.js';
import { noDeviceStats, type DeviceStats } from './admin/statistics.js';
import type { PciFunction } from '../bus.js';
import type { DeviceLimits, ResolvedConfig } from './config.js';
import { fallbackFor, RoutineTimeouts, withoutFeature, type Fallback } from './fallback.js';
import { BufferPools } from '../memory/buffer-pool.js';
import { DmaHeap } from '../memory/dma.js';
import { probe, setBusMastering } from './probe.js';
import type { PairCounters } from '../datapath/queue-pair.js';
import { Registers } from './registers.js';
import { ResetDetector } from './reset.js';
import { RxCounters, TxCounters } from '../datapath/rings.js';
import { Session, type Hardware, type Interrupts, type SessionOptions } from './session.js';
import type { DesiredConfig } from './settings.js';

export interface AdapterOptions extends Omit<SessionOptions, 'onBroken' | 'resetDetector'> {
  readonly poll: boolean;
}

/** Which threads have the queue pairs. */
export interface Placement {
  /** Absent for the main thread. Asked once for each session. */
  ownerOf(index: number): number | undefined;
  /** The highest pair that a worker has or is about to get, or else -1. */
  readonly lastClaimedPair: number;
  /** Whether another thread may still touch the pool at this address. */
  holds(address: number): boolean;
}

/** One gVNIC, through any number of resets. Each reset ends its session, and a new one follows. */
export class Adapter {
  readonly bus: PciFunction;
  revision = 0;
  /** From the start of its admin queue until the device has confirmed its reset. */
  session: Session | undefined;
  /** What the device last ran with. It stays through a reset, and after a close. */
  running: { readonly limits: DeviceLimits; readonly config: ResolvedConfig } | undefined;
  placement: Placement | undefined;
  /** Absent until the device has been probed. */
  resetDetector: ResetDetector | undefined;
  /** Emits when the admin queue can no longer be trusted, which only a reset mends. */
  readonly adminFailure$ = new Subject<Error>();

  readonly #options: AdapterOptions;
  #hardware: Hardware | undefined;
  readonly #routineTimeouts = new RoutineTimeouts();
  #announced = false;
  #connected = true;
  /** What the device counted in earlier sessions. */
  readonly #pastStats = noDeviceStats();

  /** It does not touch the device before `probe`. */
  constructor(bus: PciFunction, options: AdapterOptions) {
    this.bus = bus;
    this.#options = options;
  }

  get polled(): boolean {
    return !this.running?.limits.hasInterrupts;
  }

  /** The vector after those of the blocks, for a change of link or a request for a reset. */
  get management$(): Observable<void> {
    const { vectors, blockCount } = this.session!.interrupts;
    return vectors[blockCount] ?? NEVER;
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

    const registers = new Registers(bus, revision);
    const heap = new DmaHeap(bus);
    const pools = new BufferPools(heap, (address) => this.placement?.holds(address) ?? false);
    const counters: PairCounters[] = [];
    this.#hardware = {
      bus,
      heap,
      pools,
      registers,
      clock: this.#options.clock,
      ownerOf: (index) => this.placement?.ownerOf(index),
      lastClaimedPair: () => this.placement?.lastClaimedPair ?? -1,
      enableInterrupts: () => this.#enableInterrupts(vectors),
      memory: ({ address }) => heap.regionAt(address),
      pool: ({ address }) => pools.at(address),
      counters: (index) => (counters[index] ??= { tx: new TxCounters(), rx: new RxCounters() }),
    };
    this.resetDetector = new ResetDetector(bus, registers, this.#options.clock);
    return this.resetDetector.checkLeftLive();
  }

  /** Of a device that was started. Throws if it is gone. */
  status(): { linkUp: boolean; resetRequested: boolean; wasReset: boolean } {
    const { linkUp, resetRequested, resetBit } = this.#hardware!.registers.status();
    return { linkUp, resetRequested, wasReset: this.resetDetector!.wasSilentlyReset(resetBit) };
  }

  /** Call on a device that is reset. */
  startSession(): void {
    const hardware = this.#hardware!;
    setBusMastering(this.bus, true);
    if (!this.#announced) hardware.registers.writeDriverVersion(`gvnic-${VERSION}`);
    this.#announced = true;
    const onBroken: SessionOptions['onBroken'] = (error, command) => {
      const { clock, timeoutMs } = this.#options;
      this.#routineTimeouts.note(command, error, clock.now(), timeoutMs);
      this.adminFailure$.next(error);
    };
    this.session = new Session(hardware, {
      ...this.#options,
      onBroken,
      resetDetector: this.resetDetector!,
    });
  }

  /** What to go without after `error`, if that could help. Most of it only as a last resort. */
  fallback(desired: DesiredConfig, error: Error, isLastChance: boolean): Fallback | undefined {
    const culprit = this.#routineTimeouts.featureToDisable(error);
    if (culprit) return withoutFeature(culprit, desired);
    if (!isLastChance || !this.session) return undefined;
    return fallbackFor(this.session, desired, error, this.running !== undefined);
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

  /** Only for a device that has confirmed its reset. */
  endSession(): void {
    this.session?.stats?.addTo(this.#pastStats);
    this.session?.free();
    this.session = undefined;
    this.resetDetector?.forgetStart();
    this.bus.disableInterrupts();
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

  #enableInterrupts(tableSize: number): Interrupts {
    const { bus } = this;
    const granted = this.#options.poll ? [] : bus.enableInterrupts(blockCountFor(tableSize) + 1);
    if (granted.length >= pci.minVectors)
      return { vectors: granted, blockCount: blockCountFor(granted.length) };
    bus.disableInterrupts();
    return { vectors: [], blockCount: blockCountFor(tableSize) };
  }
}
