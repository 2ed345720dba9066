// BAR2: the doorbells that announce new ring entries, and those that arm interrupts.
import { dqo, dqoIrqDoorbell } from '../../protocol/dqo.js';
import { gqi } from '../../protocol/gqi.js';
import { DOORBELL_BYTES, pci } from '../../protocol/pci.js';
import { fence, swap32 } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import type { PciFunction } from '../bus.js';

export type DoorbellBus = Pick<PciFunction, 'barSize' | 'write'>;

/** A 32-bit doorbell in BAR2. The device picks the index; the queue format sets the byte order. */
export class Doorbell {
  readonly #bus: DoorbellBus;
  readonly #offset: number;
  readonly #bigEndian: boolean;

  constructor(bus: DoorbellBus, index: number, endian: 'big' | 'little') {
    if ((index + 1) * DOORBELL_BYTES > bus.barSize(pci.doorbellBar)) {
      throw new GvnicError('device-fault', `The device named doorbell ${index}, outside its BAR.`);
    }
    this.#bus = bus;
    this.#offset = index * DOORBELL_BYTES;
    this.#bigEndian = endian === 'big';
  }

  ring(value: number): void {
    // Descriptor writes must be visible to the device before the doorbell write is.
    fence();
    this.#bus.write(pci.doorbellBar, this.#offset, 4, this.#bigEndian ? swap32(value) : value);
  }
}

/** Masks and arms the interrupt of one queue's notification block. */
export interface IrqControl {
  /** Whether the device may currently be delaying the write-back of completions. */
  mayDelayCompletions(): boolean;
  /** Masks the interrupt while the driver drains the ring. */
  mask(): void;
  /** Enables one interrupt. Completions written before this call might not raise it. */
  arm(): void;
  /** Sets the minimum time between interrupts, which takes effect at the next `arm`. */
  moderate(microseconds: number): void;
  /** Tells the device that the driver polls, and will never want an interrupt. */
  usePolling(): void;
}

export function gqiIrq(doorbell: Doorbell): IrqControl {
  let armValue = 0;
  return {
    mayDelayCompletions: () => false,
    mask: () => doorbell.ring(gqi.irqMask),
    arm() {
      // The first write only unmasks; later ones acknowledge too.
      doorbell.ring(armValue);
      armValue = gqi.irqRearm | 0;
      // The caller's next read of the ring must not pass this write, as in Linux's gve_napi_poll.
      fence();
    },
    // GQI has no interrupt moderation, and `resolveConfig` refuses any interval but 0.
    moderate() {},
    usePolling: () => doorbell.ring(gqi.irqMask),
  };
}

export function dqoIrq(doorbell: Doorbell): IrqControl {
  const { enable, interval } = dqoIrqDoorbell.fields;
  let armValue = enable.mask;
  let disarmed = true;
  let intervalUs = 0;
  return {
    mayDelayCompletions: () => disarmed,
    // DQO masks an interrupt automatically when it fires, so there is no doorbell to write.
    mask() {
      disarmed = true;
    },
    arm() {
      disarmed = false;
      // The first write sets the moderation interval; later ones keep it.
      doorbell.ring(armValue);
      armValue = dqo.irqRearm;
    },
    moderate(microseconds) {
      if (microseconds === intervalUs) return;
      intervalUs = microseconds;
      armValue =
        enable.mask |
        (Math.ceil(microseconds / dqo.irqIntervalUnitMicroseconds) << interval.bitOffset);
    },
    // Without this write, the device delays completions until it has 128 bytes of them.
    usePolling() {
      disarmed = false;
      doorbell.ring(dqo.irqPolling);
    },
  };
}
