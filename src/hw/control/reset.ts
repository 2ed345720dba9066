// Telling whether the device still runs, and stopping it. Linux reads status bit 4 for one purpose:
// to confirm a reset that it has just asked for. So only that lets memory go, or iPXE's test of
// the PFN where nothing contradicts it. Other signs may be stale or missing, and only make us ask.
import type { PciFunction } from '../bus.js';
import { setBusMastering } from './probe.js';
import type { Registers } from './registers.js';

/** `doubtful`: it shows signs of a reset that nobody asked for. `reset`: it touches no memory. */
export type Life = 'running' | 'doubtful' | 'reset';

/** Whether an earlier driver has left the device running. Linux takes it that none has. */
export function isLeftLive(registers: Registers, bus: PciFunction): boolean {
  const { resetBit, resetRequested } = registers.status();
  if (registers.read('adminPfn') !== 0) return true;
  if (registers.usesPfn) return false;
  // A clear bit 4 may only mean that no reset was ever asked for, and a set one may be stale.
  const hasAnswered = registers.read('adminEventCounter') !== 0;
  return hasAnswered && (!resetBit || resetRequested || bus.hasLeftovers === true);
}

/** Follows one start of the device, until its reset is confirmed. */
export class ResetWatch {
  requested = false;

  readonly #registers: Registers;
  #pfnWasSet = false;
  #bitWasClear = false;
  #requestedAsBusMaster = false;
  #counterWasSet = false;
  #isReset = false;

  /** Call once the device has been started. */
  constructor(registers: Registers) {
    this.#registers = registers;
    this.look();
  }

  /** Whether a reset by the host is sure to show in a register. */
  get seesHostReset(): boolean {
    return this.#pfnWasSet;
  }

  /** Whether the register that confirms a reset has said anything else since the start. */
  get confirmationIsFresh(): boolean {
    return this.#registers.usesPfn ? this.#pfnWasSet : this.#bitWasClear;
  }

  /** Throws if the device is gone. */
  look(): Life {
    const { usesPfn } = this.#registers;
    const { resetBit, resetRequested } = this.#registers.status();
    const pfnIsSet = this.#registers.read('adminPfn') !== 0;
    const pfnHasCleared = this.#pfnWasSet && !pfnIsSet;
    this.#pfnWasSet ||= pfnIsSet;
    this.#bitWasClear ||= !resetBit;
    if (usesPfn) this.#isReset ||= pfnHasCleared || (this.requested && !pfnIsSet);
    else if (resetBit && this.requested)
      // A bit that was never clear says nothing of a request that the device may have ignored.
      this.#isReset ||=
        this.#requestedAsBusMaster ||
        this.#bitWasClear ||
        pfnHasCleared ||
        this.#counterHasCleared();
    else this.#isReset ||= resetBit && pfnHasCleared && !resetRequested;

    if (this.#isReset) return 'reset';
    return pfnHasCleared || (!usesPfn && resetBit && this.#bitWasClear) ? 'doubtful' : 'running';
  }

  request(): void {
    this.#counterWasSet ||= this.#registers.read('adminEventCounter') !== 0;
    this.requested = true;
    this.#registers.releaseAdminQueue();
  }

  /** As Linux does. For a device that we keep from a dead driver's memory, it is the last resort. */
  requestAsBusMaster(bus: PciFunction): void {
    setBusMastering(bus, true);
    this.#requestedAsBusMaster = true;
    this.request();
  }

  /** For a device that is slow to obey, or has not at all. */
  insist(bus: PciFunction): void {
    if (!this.#requestedAsBusMaster) this.requestAsBusMaster(bus);
  }

  #counterHasCleared(): boolean {
    return this.#counterWasSet && this.#registers.read('adminEventCounter') === 0;
  }
}
