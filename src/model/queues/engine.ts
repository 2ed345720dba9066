// The device's datapath, with one engine for each queue. Start here, then read rx-engine.ts and
// tx-engine.ts, which have the code that all formats share. The gqi-* and dqo-* files add the
// descriptors, notify-block.ts the interrupts, and memory.ts the checked DMA.
import { recordOrRethrow, TimerGroup, type DeviceContext } from '../device-context.js';
import { ViolationError } from '../violation.js';
import type { RingMemory } from './memory.js';
import type { NotifyBlock } from './notify-block.js';
import type { AddressingMode } from './translation-cache.js';

/** The resources that a queue is given when it is created. */
export interface QueueSetup {
  readonly context: DeviceContext;
  readonly direction: 'tx' | 'rx';
  readonly id: number;
  readonly block: NotifyBlock;
  readonly addressing: AddressingMode;
  readonly counterAddress: number;
}

/** How far a queue has got in the ring that the driver fills. */
export interface RingProgress {
  /** The next entry that the device will read, and the first that no doorbell has covered. */
  readonly head: number;
  readonly tail: number;
  readonly posted: number;
  /** The entries that the device has read since the queue was created, modulo 2^32. */
  readonly used: number;
  /** The completions that are written, but not yet visible to the driver. */
  readonly heldBack: number;
}

/** The device's side of one queue. A violation stops it, as on hardware, until it is destroyed. */
export abstract class QueueEngine {
  readonly setup: QueueSetup;
  /** Such as `TX queue 0`. */
  readonly name: string;
  doorbells = 0;
  protected readonly timers: TimerGroup;
  protected stopped = false;

  constructor(setup: QueueSetup) {
    this.setup = setup;
    this.name = `${setup.direction.toUpperCase()} queue ${setup.id}`;
    this.timers = new TimerGroup(setup.context.clock);
  }

  /** The ring that the driver fills, and then the ring that the device fills, if there is one. */
  abstract get rings(): RingMemory[];
  abstract get progress(): RingProgress;

  get isStopped(): boolean {
    return this.stopped;
  }

  ring(value: number): void {
    this.doorbells++;
    this.guarded(() => this.onDoorbell(value));
  }

  /** Stops all DMA by this queue, including completions for work that is already done. */
  stop(): void {
    this.stopped = true;
  }

  destroy(): void {
    this.stop();
    this.timers.clear();
  }

  protected abstract onDoorbell(value: number): void;

  protected guarded(task: () => void): void {
    if (this.stopped || !this.setup.context.busMaster) return;
    try {
      task();
    } catch (error) {
      this.halt(error);
    }
  }

  protected halt(error: unknown): void {
    this.stopped = true;
    const { context } = this.setup;
    if (!(error instanceof ViolationError)) throw error;
    const { violation, place } = error;
    const isOfAddress = violation === 'bad-dma-address' || violation === 'outside-page-list';
    const isOfEntry = violation !== 'completion-ring-overrun' && place.field !== 'doorbell';
    recordOrRethrow(context, error, {
      queue: this.name,
      slot: isOfEntry ? this.currentSlot : undefined,
      field: isOfAddress ? this.addressField : undefined,
    });
    context.report({ type: 'queue', queue: this.name, change: 'stopped' });
  }

  /** The entry of the driver's ring that the device is working on. */
  protected get currentSlot(): number {
    return this.progress.head;
  }

  /** The name of a buffer's address in such an entry. */
  protected get addressField(): string {
    return 'address';
  }
}
