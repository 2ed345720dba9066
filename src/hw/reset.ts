// Telling whether the device still runs, and stopping it. Linux reads status bit 4 for one purpose:
// to confirm a reset that it has just asked for. So only that, or iPXE's test of the PFN, ever lets
// memory go. All other signs may be stale or missing, and only make us ask.
import type { PciFunction } from './bus.js';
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
    const { resetBit } = this.#registers.status();
    const pfnIsSet = this.#registers.read('adminPfn') !== 0;
    if (this.requested) return (usesPfn ? !pfnIsSet : resetBit) ? 'reset' : 'running';
    if (this.#pfnWasSet && !pfnIsSet) return 'reset';
    this.#pfnWasSet = pfnIsSet;
    if (usesPfn) return 'running';
    this.#bitWasClear ||= !resetBit;
    return resetBit && this.#bitWasClear ? 'doubtful' : 'running';
  }

  request(): void {
    this.requested = true;
    this.#registers.releaseAdminQueue();
  }

  /**
   * We keep a device away from the memory of a driver that has ended. Linux never resets one in
   * that state, so for a device that has not obeyed, do as Linux does.
   */
  requestAsBusMaster(bus: PciFunction): void {
    if (setBusMastering(bus, true)) this.request();
  }
}
