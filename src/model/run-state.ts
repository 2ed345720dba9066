import { hex } from '../util/bytes.js';
import { admin } from '../protocol/admin.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import { AdminRing } from './admin/ring.js';
import { TimerGroup, type DeviceContext } from './device-context.js';
import { Firmware } from './firmware.js';
import type { Port } from './port.js';
import { quirkDelayMs } from './quirks.js';
import { Steering } from './steering.js';

/** Starts and resets the device, and keeps the register values that show its state. */
export class RunState {
  admin: AdminRing | undefined;
  /** Bit 4 of the device status register: the device is in reset. */
  resetBit: boolean;
  /** Bit 1 of the device status register: the device asks the driver for a reset. */
  resetRequested = false;
  pfn = 0;

  readonly #context: DeviceContext;
  readonly #port: Port;
  readonly #onReset: () => void;
  readonly #timers: TimerGroup;
  /** The delayed resets of the `reset-echoes` quirk. They survive later starts and resets. */
  readonly #echoTimers: TimerGroup;
  #steering = new Steering();
  #counterWhileReset: number;
  /** Whether the device has been given an admin queue but has not begun to serve it. */
  #starting = false;
  #busMasterBit = false;
  /** Whether the driver has asked for a reset that the device has not finished yet. */
  #isResetting = false;
  /** Whether the host caused the last reset, in which case the driver may not know of it. */
  #wasResetByHost = false;

  constructor(context: DeviceContext, port: Port, onReset: () => void) {
    this.#context = context;
    this.#port = port;
    this.#onReset = onReset;
    this.#timers = new TimerGroup(context.clock);
    this.#echoTimers = new TimerGroup(context.clock);
    this.#counterWhileReset = context.spec.counterStart;
    this.resetBit = !context.hasQuirk('reset-bit-on-request-only');
  }

  get adminCounter(): number {
    return this.admin?.finished ?? this.#counterWhileReset;
  }

  /** Follows the bus master enable bit in config space. */
  setBusMaster(on: boolean): void {
    if (on !== this.#busMasterBit) this.#context.busMaster = on;
    this.#busMasterBit = on;
  }

  start(address: number, length: number, register: 'pfn' | 'base'): void {
    const context = this.#context;
    if (this.admin) {
      // iPXE starts the same queue through both the PFN and the base registers, which is harmless.
      const detail = 'a new admin queue was started before the last reset was confirmed';
      if (address !== this.admin.address || this.#isResetting)
        context.record('started-while-live', detail);
      return;
    }
    if (length !== admin.queueBytes || address % PAGE_SIZE !== 0) {
      const detail = `an admin queue of ${length} bytes at ${hex(address)}`;
      return context.record('bad-register-access', detail);
    }
    // Nanos never sets the bus master bit, so allow DMA without it. DMA stops only if a driver
    // clears the bit while the device runs.
    if (!this.#busMasterBit) {
      context.warn('started-without-bus-mastering', 'an admin queue was started');
      context.busMaster = true;
    }
    if (!context.hasQuirk('reset-keeps-steering')) this.#steering = new Steering();
    const firmware = new Firmware(context, this.#port, this.#steering);
    const ring = new AdminRing(firmware, address);
    [this.#port.firmware, this.admin] = [firmware, ring];
    if (register === 'pfn' || !context.hasQuirk('pfn-reads-zero')) this.pfn = address / PAGE_SIZE;

    const finishStart = (): void => {
      this.#starting = false;
      if (!context.hasQuirk('reset-bit-survives-start')) this.resetBit = false;
      ring.resume();
      if (this.#isResetting) this.release();
    };
    this.#starting = true;
    if (context.hasQuirk('slow-start')) this.#timers.after(quirkDelayMs['slow-start'], finishStart);
    else finishStart();
  }

  /** Handles the driver's request for a reset, which releases the admin queue. */
  release(): void {
    const context = this.#context;
    if (context.hasQuirk('reset-needs-bus-mastering') && !context.busMaster) return;
    if (this.admin === undefined) return this.#releaseWhileReset();
    this.#isResetting = true;
    // A device that is still starting handles the request when it has finished starting.
    if (this.#starting) return;
    this.resetBit = false;
    const finish = (): void => {
      this.#reset();
      this.resetBit = true;
    };
    const slow = context.faults.tryFire('slow-reset');
    if (slow === undefined) finish();
    else this.#timers.after(slow.ms, finish);
  }

  /** Asks the driver to reset the device. */
  requestReset(): void {
    this.resetRequested = this.admin !== undefined;
    if (this.#context.hasQuirk('admin-stalls-on-reset-request')) this.admin?.close();
  }

  /** Resets the device from the host's side, as a migration or a function-level reset does. */
  resetFromHost(): void {
    this.resetBit ||= this.#isResetting || !this.#context.hasQuirk('reset-bit-on-request-only');
    this.#reset();
    this.#wasResetByHost = true;
  }

  powerCycle(): void {
    this.resetFromHost();
    this.cancelDelayedResets();
    this.#steering = new Steering();
  }

  cancelDelayedResets(): void {
    this.#echoTimers.clear();
  }

  #releaseWhileReset(): void {
    const context = this.#context;
    const isResetVisible = this.resetBit || context.spec.revision === 0;
    if (isResetVisible && !this.#wasResetByHost)
      context.record('needless-reset', 'the device was reset already');
    this.#wasResetByHost = false;
    this.resetBit = true;
    // iPXE reports that on hardware a redundant reset causes another reset a little later.
    if (context.hasQuirk('reset-echoes'))
      this.#echoTimers.after(quirkDelayMs['reset-echoes'], () => this.resetFromHost());
  }

  #reset(): void {
    if (this.#context.hasQuirk('admin-counter-survives-reset'))
      this.#counterWhileReset = this.adminCounter;
    this.#timers.clear();
    this.admin?.close();
    this.#port.discardFirmware();
    this.admin = undefined;
    this.pfn = 0;
    this.#context.busMaster = this.#busMasterBit;
    this.resetRequested = this.#wasResetByHost = this.#isResetting = this.#starting = false;
    this.#onReset();
  }
}
