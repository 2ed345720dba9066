// The device's datapath, with one engine for each queue. Start here, then read rx-engine.ts and
// tx-engine.ts, which have the code that all formats share. The gqi-* and dqo-* files add the
// descriptors, notify-block.ts the interrupts, and memory.ts the checked DMA.
import { recordOrRethrow, TimerGroup, type DeviceContext } from '../device-context.js';
import type { NotifyBlock } from './notify-block.js';
import type { AddressingMode } from './translation-cache.js';

/** The resources that a queue is given when it is created. */
export interface QueueSetup {
  readonly context: DeviceContext;
  readonly id: number;
  readonly block: NotifyBlock;
  readonly addressing: AddressingMode;
  readonly counterAddress: number;
}

/** The device's side of one queue. A violation stops it, as on hardware, until it is destroyed. */
export abstract class QueueEngine {
  readonly setup: QueueSetup;
  protected readonly timers: TimerGroup;
  protected stopped = false;

  constructor(setup: QueueSetup) {
    this.setup = setup;
    this.timers = new TimerGroup(setup.context.clock);
  }

  /** The bus addresses of the queue's rings. */
  abstract get rings(): number[];

  ring(value: number): void {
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
    recordOrRethrow(this.setup.context, error);
  }
}
