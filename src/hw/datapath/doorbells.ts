// BAR2: the doorbells that announce new ring entries, and those that arm interrupts.
import { dqo, dqoIrqDoorbell } from '../../protocol/dqo.js';
import { gqi } from '../../protocol/gqi.js';
import { DOORBELL_BYTES, pci } from '../../protocol/pci.js';
import { fence, swap32 } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import type { PciFunction } from '../bus.js';

export type DoorbellBus = Pick<PciFunction, 'barSize' | 'write'>;

/** One word of BAR2. The device picks the index; the queue format sets the byte order. */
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
    // Descriptors must be in memory before the device hears of them.
    fence();
    this.#bus.write(pci.doorbellBar, this.#offset, 4, this.#bigEndian ? swap32(value) : value);
  }
}

/** The interrupt switch of one queue's notification block. */
export interface IrqControl {
  /** Whether the device may keep completions to itself for now. */
  mayHoldBack(): boolean;
  /** Keeps the block quiet while the driver drains. */
  mask(): void;
  /** Asks for one interrupt. Work that came before this may raise none. */
  arm(): void;
  /** The least time between interrupts, from the next `arm` on. */
  moderate(microseconds: number): void;
  /** Tells the device that no interrupt will ever be wanted. */
  usePolling(): void;
}

export function gqiIrq(doorbell: Doorbell): IrqControl {
  let armValue = 0;
  return {
    mayHoldBack: () => false,
    mask: () => doorbell.ring(gqi.irqMask),
    arm() {
      // The first write only unmasks; later ones acknowledge too.
      doorbell.ring(armValue);
      armValue = gqi.irqRearm | 0;
      // The caller's next look at the ring must not overtake this write, as in Linux's gve_napi_poll.
      fence();
    },
    // GQI has no moderation, and its config allows none.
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
    mayHoldBack: () => disarmed,
    // An interrupt disarms its block by itself.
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
    // Without this the device sits on completions until it has 128 bytes of them.
    usePolling() {
      disarmed = false;
      doorbell.ring(dqo.irqPolling);
    },
  };
}
