// Requests resets of the device, and detects them. Linux reads status bit 4 only to confirm a reset
// that it has just asked for. This driver therefore frees DMA memory only when bit 4 confirms our
// own request, or when the admin PFN has returned to 0 (iPXE's test) and nothing contradicts that.
// Other signs of a reset may be stale or missing, so they only make the driver request a reset.
import type { Clock } from '../../util/clock.js';
import type { PciFunction } from '../bus.js';
import { setBusMastering } from './probe.js';
import type { Registers } from './registers.js';

/** `doubtful`: there are signs of a reset that we did not request. `reset`: DMA has stopped. */
export type ResetState = 'running' | 'doubtful' | 'reset';

/** The part of the admin queue that the reset detector uses. */
export interface StartedAdminQueue {
  readonly timedOut: boolean;
  /** Whether the device has yet to answer its first command, and the timeout has not passed. */
  awaitsFirstAnswer(): boolean;
  /** Whether the admin event counter lies between the counts of finished and submitted commands. */
  counterIsInStep(): boolean;
  /** Writes the queue's address to the device again. */
  start(): void;
}

/** The register values seen, and the reset requests made, since the device was last started. */
class Evidence {
  pfnWasSet = false;
  resetBitWasClear = false;
  counterWasSet = false;
  requested = false;
  requestedAsBusMaster = false;
  confirmed = false;
}

/** A register read causes a VM exit, so silent resets are checked for at most this often. */
const SILENT_RESET_CHECK_MS = 100;

/** Decides whether the device has reset. All other code asks this class, from open to close. */
export class ResetDetector {
  readonly #bus: PciFunction;
  readonly #registers: Registers;
  readonly #clock: Clock;
  /** Set when any driver has started the device, and cleared by `forgetStart`. */
  #evidence: Evidence | undefined;
  #admin: StartedAdminQueue | undefined;
  #checkedAt = -Infinity;
  /** The number of consecutive sessions at whose end the device may have been reset already. */
  #doubtfulSessionEnds = 0;

  constructor(bus: PciFunction, registers: Registers, clock: Clock) {
    this.#bus = bus;
    this.#registers = registers;
    this.#clock = clock;
  }

  /** Whether a reset by the host could leave no trace in the registers of the started device. */
  get mayMissHostReset(): boolean {
    return this.#evidence?.pfnWasSet === false;
  }

  /** Returns whether an earlier driver has left the device running. Linux assumes that none has. */
  checkLeftLive(): boolean {
    if (!this.#isLeftLive()) return false;
    this.noteStart();
    return true;
  }

  /** Records that the device was started. `admin` is absent if an earlier driver started it. */
  noteStart(admin?: StartedAdminQueue): void {
    [this.#evidence, this.#admin] = [new Evidence(), admin];
    this.#readRegisters();
  }

  /** Discards the record of the last start. Call this once the device has confirmed its reset. */
  forgetStart(): void {
    this.#evidence = this.#admin = undefined;
  }

  /** Returns the state of a device that this driver started. Throws if the device is gone. */
  state(): ResetState {
    const state = this.#readRegisters();
    return state === 'running' && !this.#admin!.counterIsInStep() ? 'doubtful' : state;
  }

  /** The watchdog's check for a reset that we did not request. `resetBit` is status bit 4. */
  wasSilentlyReset(resetBit: boolean): boolean {
    const now = this.#clock.now();
    const isDue = now - this.#checkedAt >= SILENT_RESET_CHECK_MS;
    if (!this.#registers.usesPfn && !resetBit && !isDue) return false;
    this.#checkedAt = now;
    return this.state() !== 'running';
  }

  /** Whether the device is reset, and so has stopped all DMA. Throws if the device is gone. */
  isConfirmed(): boolean {
    if (this.#evidence) return this.#readRegisters() === 'reset';
    this.#registers.status();
    return true;
  }

  /** Requests a reset, or returns false if it is too early. Throws if the device is gone. */
  request(): boolean {
    const [evidence, admin] = [this.#evidence, this.#admin];
    if (evidence === undefined || this.isConfirmed()) return true;
    if (admin && !evidence.requested) {
      if (this.#mayBeStarting(evidence, admin)) return false;
      const isDoubtful = this.state() === 'doubtful' || (admin.timedOut && this.mayMissHostReset);
      this.#doubtfulSessionEnds = isDoubtful ? this.#doubtfulSessionEnds + 1 : 0;
      // Resetting a device that is already reset seems to cause another reset, seconds later. If
      // that has happened twice in a row, break the loop by starting the device before the request.
      if (this.#doubtfulSessionEnds > 1) {
        this.#doubtfulSessionEnds = 0;
        admin.start();
        return false;
      }
    }
    // Linux requests a reset with bus mastering on. A device that a dead driver left running must
    // not reach that driver's memory, so its first request is made with bus mastering off.
    this.#sendRequest(evidence, admin !== undefined);
    return true;
  }

  /** Repeats the reset request with bus mastering on, if it was made with mastering off. */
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
   * The device does not acknowledge a start, and until it has acted on one, it may still show the
   * previous reset as confirmed. Linux would not request a reset before its first command timed
   * out.
   */
  #mayBeStarting(evidence: Evidence, admin: StartedAdminQueue): boolean {
    if (this.#readRegisters() !== 'running') return false;
    const hasShownStart = this.#registers.usesPfn ? evidence.pfnWasSet : evidence.resetBitWasClear;
    return !hasShownStart && admin.awaitsFirstAnswer();
  }

  /** Reads the status and admin PFN registers, updates the evidence, and returns the state. */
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
      // If bit 4 was never seen clear, it may be stale, and our request may have been ignored.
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
