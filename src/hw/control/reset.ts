// Whether the device has reset, and how to make it. Linux reads status bit 4 only to confirm a reset
// that it has just asked for. The driver therefore frees DMA memory only when bit 4 confirms our own
// request, or when the admin PFN has returned to 0 (iPXE's test) and nothing contradicts that. Other
// signs of a reset may be stale or missing, so they only make the driver ask for one.
import type { Clock } from '../../util/clock.js';
import type { PciFunction } from '../bus.js';
import { setBusMastering } from './probe.js';
import type { Registers } from './registers.js';

/** `doubtful`: the device shows signs of a reset that nobody asked for. `reset`: it touches no memory. */
export type ResetState = 'running' | 'doubtful' | 'reset';

/** What the detector needs of the admin queue that started the device. */
export interface StartedAdminQueue {
  readonly timedOut: boolean;
  /** Whether the device has answered nothing yet, and still has time to. */
  awaitsFirstAnswer(): boolean;
  /** Whether the event counter lies between the commands that have finished and those submitted. */
  counterIsInStep(): boolean;
  /** Writes the queue's address to the device again. */
  start(): void;
}

/** What the registers have shown since one start of the device. */
class Evidence {
  pfnWasSet = false;
  resetBitWasClear = false;
  counterWasSet = false;
  requested = false;
  requestedAsBusMaster = false;
  confirmed = false;
}

/** Each register read stops the VM, so a fast watchdog looks for a silent reset only this often. */
const SILENT_RESET_CHECK_MS = 100;

/** The one owner of the question "has the device reset?", from open to close. */
export class ResetDetector {
  readonly #bus: PciFunction;
  readonly #registers: Registers;
  readonly #clock: Clock;
  /** Present from a start of the device, ours or an earlier driver's, until `forgetStart`. */
  #evidence: Evidence | undefined;
  #admin: StartedAdminQueue | undefined;
  #checkedAt = -Infinity;
  /** How many starts in a row ended with the device perhaps reset already. */
  #doubtfulEnds = 0;

  constructor(bus: PciFunction, registers: Registers, clock: Clock) {
    this.#bus = bus;
    this.#registers = registers;
    this.#clock = clock;
  }

  /** Whether a reset by the host may show in no register of a device that was started. */
  get mayMissHostReset(): boolean {
    return this.#evidence?.pfnWasSet === false;
  }

  /** Returns whether an earlier driver has left the device running. Linux assumes that none has. */
  checkLeftLive(): boolean {
    if (!this.#isLeftLive()) return false;
    this.noteStart();
    return true;
  }

  /** Call once the device has been started. `admin` is absent if an earlier driver started it. */
  noteStart(admin?: StartedAdminQueue): void {
    [this.#evidence, this.#admin] = [new Evidence(), admin];
    this.#readRegisters();
  }

  /** Call once the device has confirmed its reset. */
  forgetStart(): void {
    this.#evidence = this.#admin = undefined;
  }

  /** The state of a device that we started. Throws if the device is gone. */
  state(): ResetState {
    const state = this.#readRegisters();
    return state === 'running' && !this.#admin!.counterIsInStep() ? 'doubtful' : state;
  }

  /** The watchdog's check. `resetBit` is bit 4 of the status that it has just read. */
  wasSilentlyReset(resetBit: boolean): boolean {
    const now = this.#clock.now();
    const isDue = now - this.#checkedAt >= SILENT_RESET_CHECK_MS;
    if (!this.#registers.usesPfn && !resetBit && !isDue) return false;
    this.#checkedAt = now;
    return this.state() !== 'running';
  }

  /** Whether the device touches no more memory. Throws if the device is gone. */
  isConfirmed(): boolean {
    if (this.#evidence) return this.#readRegisters() === 'reset';
    this.#registers.status();
    return true;
  }

  /** Asks the device to reset. Returns false if it is too early to ask. Throws if the device is gone. */
  request(): boolean {
    const [evidence, admin] = [this.#evidence, this.#admin];
    if (evidence === undefined || this.isConfirmed()) return true;
    if (admin && !evidence.requested) {
      if (this.#mayBeStarting(evidence, admin)) return false;
      const isDoubtful = this.state() === 'doubtful' || (admin.timedOut && this.mayMissHostReset);
      this.#doubtfulEnds = isDoubtful ? this.#doubtfulEnds + 1 : 0;
      // Resetting a device that is reset already seems to cause another reset, seconds later. If
      // that has begun to repeat, start the device first, so that it has something to reset.
      if (this.#doubtfulEnds > 1) {
        this.#doubtfulEnds = 0;
        admin.start();
        return false;
      }
    }
    // Linux asks with bus mastering on. A device that a dead driver left live must not reach that
    // driver's memory, so it is first asked with bus mastering off.
    this.#sendRequest(evidence, admin !== undefined);
    return true;
  }

  /** Asks again with bus mastering on, if the request was made with it off and has had no effect. */
  insist(): void {
    if (this.#evidence?.requestedAsBusMaster === false) this.#sendRequest(this.#evidence, true);
  }

  #sendRequest(evidence: Evidence, asBusMaster: boolean): void {
    if (asBusMaster) setBusMastering(this.#bus, true);
    evidence.requestedAsBusMaster ||= asBusMaster;
    evidence.counterWasSet ||= this.#registers.read('adminEventCounter') !== 0;
    evidence.requested = true;
    this.#registers.releaseAdminQueue();
  }

  #isLeftLive(): boolean {
    const registers = this.#registers;
    const { resetBit, resetRequested } = registers.status();
    if (registers.read('adminPfn') !== 0) return true;
    if (registers.usesPfn) return false;
    // A clear bit 4 may only mean that no reset was ever asked for, and a set bit may be stale.
    const hasAnswered = registers.read('adminEventCounter') !== 0;
    return hasAnswered && (!resetBit || resetRequested || this.#bus.hasLeftovers === true);
  }

  /**
   * Nothing acknowledges a start, and until the device has acted on it, the device may still show the
   * last reset as confirmed. Linux would not ask for a reset before its first command had timed out.
   */
  #mayBeStarting(evidence: Evidence, admin: StartedAdminQueue): boolean {
    if (this.#readRegisters() !== 'running') return false;
    const hasShownStart = this.#registers.usesPfn ? evidence.pfnWasSet : evidence.resetBitWasClear;
    return !hasShownStart && admin.awaitsFirstAnswer();
  }

  /** Adds what the status and the PFN say now to the evidence. */
  #readRegisters(): ResetState {
    const [registers, evidence] = [this.#registers, this.#evidence!];
    const { usesPfn } = registers;
    const { resetBit, resetRequested } = registers.status();
    const pfnIsSet = registers.read('adminPfn') !== 0;
    const pfnHasCleared = evidence.pfnWasSet && !pfnIsSet;
    evidence.pfnWasSet ||= pfnIsSet;
    evidence.resetBitWasClear ||= !resetBit;
    if (usesPfn) evidence.confirmed ||= pfnHasCleared || (evidence.requested && !pfnIsSet);
    else if (resetBit && evidence.requested)
      // A bit that was never clear says nothing about a request that the device may have ignored.
      evidence.confirmed ||=
        evidence.requestedAsBusMaster ||
        evidence.resetBitWasClear ||
        pfnHasCleared ||
        (evidence.counterWasSet && registers.read('adminEventCounter') === 0);
    else evidence.confirmed ||= resetBit && pfnHasCleared && !resetRequested;

    if (evidence.confirmed) return 'reset';
    const bitHasRisen = !usesPfn && resetBit && evidence.resetBitWasClear;
    return pfnHasCleared || bitHasRisen ? 'doubtful' : 'running';
  }
}
