import { hex } from '../util/bytes.js';
import { admin } from '../protocol/admin.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import type { DeviceState } from './activity.js';
import type { DeviceResources } from './admin/resources.js';
import { AdminRing } from './admin/ring.js';
import { TimerGroup, type DeviceContext } from './device-context.js';
import { byteOrderCause } from './diagnosis/causes.js';
import { StallWatch } from './diagnosis/stall-watch.js';
import { Firmware } from './firmware.js';
import type { Port } from './port.js';
import { quirkDelayMs } from './quirks.js';
import { Steering } from './steering.js';

const STILL_LIVE =
  'Reset the device first and wait until it confirms, since an earlier driver may have left it live.';
const NO_BUS_MASTERING =
  'The model allows DMA without it, but QEMU then drops every MSI-X interrupt, so a driver that waits ' +
  'for one receives nothing. Set bit 2 of the PCI command register.';

/** Starts and resets the device, and keeps the register values that show its state. */
export class RunState {
  admin: AdminRing | undefined;
  /** Bit 4 of the device status register: the device is in reset. */
  resetBit: boolean;
  /** Bit 1 of the device status register: the device asks the driver for a reset. */
  resetRequested = false;
  pfn = 0;
  readonly stalls: StallWatch;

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
    this.stalls = new StallWatch(context, this);
    this.#timers = new TimerGroup(context.clock);
    this.#echoTimers = new TimerGroup(context.clock);
    this.#counterWhileReset = context.spec.counterStart;
    this.resetBit = !context.hasQuirk('reset-bit-on-request-only');
  }

  get adminCounter(): number {
    return this.admin?.finished ?? this.#counterWhileReset;
  }

  get state(): DeviceState {
    if (this.admin === undefined) return 'reset';
    if (this.#starting) return 'starting';
    if (this.#isResetting) return 'resetting';
    if (this.resetRequested) return 'resetRequested';
    const { resources } = this;
    if (resources === undefined) return 'ready';
    return resources.engines.length > 0 ? 'running' : 'configured';
  }

  get resources(): DeviceResources | undefined {
    return this.#port.firmware?.resources;
  }

  /** Follows the bus master enable bit in config space. */
  setBusMaster(on: boolean): void {
    if (on === this.#busMasterBit) return;
    this.#context.busMaster = this.#busMasterBit = on;
    // A driver that has turned DMA off has left, and no timer may outlive it.
    if (!on) this.stalls.stop();
    else if (this.admin) this.stalls.start();
  }

  start(address: number, length: number, register: 'pfn' | 'base'): void {
    const context = this.#context;
    if (this.admin) {
      // iPXE starts the same queue through both the PFN and the base registers, which is harmless.
      const detail = 'a new admin queue was started before the last reset was confirmed';
      if (address !== this.admin.address || this.#isResetting)
        context.record('started-while-live', detail, { cause: STILL_LIVE });
      return;
    }
    if (length !== admin.queueBytes || address % PAGE_SIZE !== 0) {
      const detail = `an admin queue of ${length} bytes at ${hex(address)}`;
      const cause = byteOrderCause(length, 2, (each) => each === admin.queueBytes);
      const place =
        length === admin.queueBytes
          ? { field: 'adminBaseLow', value: address % 2 ** 32, cause: 'It must start a page.' }
          : { field: 'adminLength', value: length, cause: cause ?? 'Write 4096 there first.' };
      return context.record('bad-register-access', detail, place);
    }
    // Nanos never sets the bus master bit, so allow DMA without it. DMA stops only if a driver
    // clears the bit while the device runs.
    if (!this.#busMasterBit) {
      context.warn('started-without-bus-mastering', 'an admin queue was started', {
        cause: NO_BUS_MASTERING,
      });
      context.busMaster = true;
    }
    if (!context.hasQuirk('reset-keeps-steering')) this.#steering = new Steering();
    const firmware = new Firmware(context, this.#port, this.#steering);
    const ring = new AdminRing(firmware, address, register, () => this.stalls.noteQueues());
    [this.#port.firmware, this.admin] = [firmware, ring];
    if (register === 'pfn' || !context.hasQuirk('pfn-reads-zero')) this.pfn = address / PAGE_SIZE;

    const finishStart = (): void => {
      this.#starting = false;
      if (!context.hasQuirk('reset-bit-survives-start')) this.resetBit = false;
      context.noteState('the device began to serve its admin queue');
      ring.resume();
      if (this.#isResetting) this.release();
    };
    this.#starting = true;
    context.noteState('the driver gave an admin queue');
    this.stalls.start();
    if (context.hasQuirk('slow-start')) this.#timers.after(quirkDelayMs['slow-start'], finishStart);
    else finishStart();
  }

  /** Handles the driver's request for a reset, which releases the admin queue. */
  release(): void {
    const context = this.#context;
    if (context.hasQuirk('reset-needs-bus-mastering') && !context.busMaster) return;
    if (this.admin === undefined) return this.#releaseWhileReset();
    this.stalls.beforeDriverReset();
    this.#isResetting = true;
    // A device that is still starting handles the request when it has finished starting.
    if (this.#starting) return;
    context.noteState('the driver asked for a reset');
    this.resetBit = false;
    const finish = (): void => {
      this.#reset('the device confirmed the reset');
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
    this.#context.noteState('the host asked the driver for a reset');
  }

  /** Resets the device from the host's side, as a migration or a function-level reset does. */
  resetFromHost(cause: string): void {
    this.resetBit ||= this.#isResetting || !this.#context.hasQuirk('reset-bit-on-request-only');
    this.#reset(cause);
    this.#wasResetByHost = true;
  }

  resetSilently(): void {
    const wasLive = this.resources !== undefined && !this.#isResetting;
    this.resetFromHost('the host reset the device, and did not tell the driver');
    if (wasLive) this.stalls.awaitRestart();
  }

  powerCycle(): void {
    this.resetFromHost('the function was reset or unplugged, or its client left');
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
    this.stalls.stop();
    this.resetBit = true;
    // iPXE reports that on hardware a redundant reset causes another reset a little later.
    if (context.hasQuirk('reset-echoes'))
      this.#echoTimers.after(quirkDelayMs['reset-echoes'], () => this.resetSilently());
  }

  #reset(cause: string): void {
    if (this.#context.hasQuirk('admin-counter-survives-reset'))
      this.#counterWhileReset = this.adminCounter;
    this.#timers.clear();
    this.stalls.stop();
    this.admin?.close();
    this.#port.discardFirmware();
    this.admin = undefined;
    this.pfn = 0;
    this.#context.busMaster = this.#busMasterBit;
    this.resetRequested = this.#wasResetByHost = this.#isResetting = this.#starting = false;
    this.#onReset();
    this.#context.noteState(cause);
  }
}
