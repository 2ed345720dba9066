// src/hw operates the device, and src/machines decides when. Start here, with the state that lasts
// from open to close. session.ts has the steps of bring-up. In ../datapath, queue-pair.ts builds
// the rings, and gqi/ and dqo/ move the packets.
import { NEVER, Subject, type Observable } from 'rxjs';
import { blockCountFor, pci } from '../../protocol/pci.js';
import { VERSION } from '../../util/version.js';
import type { DeviceStats } from './admin/statistics.js';
import type { PciFunction } from '../bus.js';
import type { DeviceLimits, ResolvedConfig } from './config.js';
import { fallbackFor, PeriodicCommandTimeouts, withoutFeature, type Fallback } from './fallback.js';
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

/** The assignment of queue pairs to worker threads. */
export interface Placement {
  /** Returns a pair's worker, or undefined for the main thread. Each session asks once. */
  ownerOf(index: number): number | undefined;
  /** The highest index of a pair that a worker owns or is about to get, or -1 if there is none. */
  readonly lastClaimedPair: number;
  /** Whether another thread may still access the buffer pool at this address. */
  holds(address: number): boolean;
}

/** One gVNIC, from open to close. Each reset ends the current `Session`, and a new one follows. */
export class Adapter {
  readonly bus: PciFunction;
  revision = 0;
  /** The current session, from the start of the admin queue until a confirmed reset. */
  session: Session | undefined;
  /** The limits and config that the device last ran with. They are kept after a reset or close. */
  running: { readonly limits: DeviceLimits; readonly config: ResolvedConfig } | undefined;
  placement: Placement | undefined;
  /** The reset detector, which `probe` creates. */
  resetDetector: ResetDetector | undefined;
  /** Emits when the admin queue has failed, after which the device needs a reset. */
  readonly adminFailure$ = new Subject<Error>();

  readonly #options: AdapterOptions;
  #hardware: Hardware | undefined;
  readonly #periodicTimeouts = new PeriodicCommandTimeouts();
  #hasWrittenVersion = false;
  #connected = true;
  /** The device's own statistics from earlier sessions, by queue id. */
  readonly #pastStats = new Map<number, DeviceStats>();

  /** The constructor does not touch the device. `probe` makes the first access. */
  constructor(bus: PciFunction, options: AdapterOptions) {
    this.bus = bus;
    this.#options = options;
  }

  get polled(): boolean {
    return !this.running?.limits.hasInterrupts;
  }

  /** The management interrupt (the last vector), which signals a link change or a reset request. */
  get management$(): Observable<void> {
    const { vectors, blockCount } = this.session!.interrupts;
    return vectors[blockCount] ?? NEVER;
  }

  get dmaBytes(): number {
    return this.#hardware?.heap.size ?? 0;
  }

  /** The device's own statistics since the NIC was opened, for each queue that it has reported. */
  get deviceStats(): Map<number, DeviceStats> {
    const totals = structuredClone(this.#pastStats);
    this.session?.stats?.addTo(totals);
    return totals;
  }

  /** Identifies the device, and returns whether an earlier driver left it running. */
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
      enableInterrupts: () => this.#enableInterrupts(vectors),
      memory: ({ address }) => heap.regionAt(address),
      pool: ({ address }) => pools.at(address),
      counters: (index) => (counters[index] ??= { tx: new TxCounters(), rx: new RxCounters() }),
    };
    this.resetDetector = new ResetDetector(bus, registers, this.#options.clock);
    return this.resetDetector.checkLeftLive();
  }

  /** Reads the status of a device that has been started. Throws if the device is gone. */
  status(): { linkUp: boolean; resetRequested: boolean; wasReset: boolean } {
    const { linkUp, resetRequested, resetBit } = this.#hardware!.registers.status();
    return { linkUp, resetRequested, wasReset: this.resetDetector!.wasSilentlyReset(resetBit) };
  }

  /** Starts the admin queue in a new session. The device must be in the reset state. */
  startSession(): void {
    const hardware = this.#hardware!;
    setBusMastering(this.bus, true);
    if (!this.#hasWrittenVersion) hardware.registers.writeDriverVersion(`gvnic-${VERSION}`);
    this.#hasWrittenVersion = true;
    const onBroken: SessionOptions['onBroken'] = (error, command) => {
      const { clock, timeoutMs } = this.#options;
      this.#periodicTimeouts.note(command, error, clock.now(), timeoutMs);
      this.adminFailure$.next(error);
    };
    this.session = new Session(hardware, {
      ...this.#options,
      onBroken,
      resetDetector: this.resetDetector!,
    });
  }

  /**
   * Returns a config without the feature that caused `error`. A periodic command that keeps timing
   * out loses its feature at once. Other features are dropped only if `isLastChance` is true.
   */
  fallback(desired: DesiredConfig, error: Error, isLastChance: boolean): Fallback | undefined {
    const failingFeature = this.#periodicTimeouts.featureToDisable(error);
    if (failingFeature) return withoutFeature(failingFeature, desired);
    if (!isLastChance || !this.session) return undefined;
    return fallbackFor(this.session, desired, error, this.running !== undefined);
  }

  /** Records the session's config as the one in force. */
  commitConfig(): void {
    const { limits, config } = this.session!;
    this.running = { limits, config };
  }

  /** Frees the DMA memory that only earlier sessions used. */
  trimMemory(): void {
    this.#hardware!.heap.trim();
  }

  /** Frees the session's memory. Call this only after the device has confirmed its reset. */
  endSession(): void {
    this.session?.stats?.addTo(this.#pastStats);
    this.session?.free();
    this.session = undefined;
    this.resetDetector?.forgetStart();
    this.bus.disableInterrupts();
  }

  /** Turns off the device's interrupts and bus mastering. */
  quiesce(): void {
    if (this.#hardware === undefined || !this.#connected) return;
    this.bus.disableInterrupts();
    setBusMastering(this.bus, false);
  }

  /** Frees all DMA memory, unless a session remains, whose unreset device may still write. */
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
