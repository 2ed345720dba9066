import { allOnes, hex, swap16, swap32 } from '../util/bytes.js';
import { admin } from '../protocol/admin.js';
import { isDqo } from '../protocol/formats.js';
import {
  configSpace,
  deviceStatusMask,
  DOORBELL_BYTES,
  driverStatusMask,
  PAGE_SIZE,
  pci,
  registers,
  type RegisterName,
} from '../protocol/pci.js';
import { doorbellBase } from './admin/resources.js';
import type { DeviceState } from './activity.js';
import type { DeviceContext } from './device-context.js';
import { ConfigSpace, MSIX_CONTROL, MSIX_ENABLE, startsFlr } from './config-space.js';
import type { Port } from './port.js';
import { JUNK } from './quirks.js';
import { RunState } from './run-state.js';

const registerAt = new Map(
  Object.entries(registers.fields).map(([name, { offset }]) => [offset, name as RegisterName]),
);

const KNOWN_STATUS_BITS =
  deviceStatusMask.linkUp | deviceStatusMask.resetRequested | deviceStatusMask.isReset;

/** The software gVNIC as a PCI function: config space, registers and doorbells. */
export class VirtualDevice {
  /** Whether the device is unplugged: every read returns all ones, and every write is lost. */
  removed = false;

  readonly #context: DeviceContext;
  readonly #port: Port;
  readonly #runState: RunState;
  #config: ConfigSpace;
  #adminBase = { high: 0, low: 0, length: 0 };

  constructor(context: DeviceContext, port: Port) {
    this.#context = context;
    this.#port = port;
    this.#config = new ConfigSpace(context.spec);
    this.#runState = new RunState(context, port, () => {
      if (context.hasQuirk('reset-clears-msix')) this.setMsix(false);
    });
  }

  /**
   * A host that emulates the MSI-X table may not pass the enable bit on to the device, so the bit
   * matters only under the `reset-clears-msix` quirk.
   */
  get canInterrupt(): boolean {
    return this.#config.msixEnabled || !this.#context.hasQuirk('reset-clears-msix');
  }

  get state(): DeviceState {
    return this.removed ? 'removed' : this.#runState.state;
  }

  setMsix(enabled: boolean): void {
    this.#config.write(MSIX_CONTROL, 2, enabled ? MSIX_ENABLE : 0);
  }

  /** Bus addresses that the device may use at any time. */
  *addresses(): Generator<number> {
    if (this.#runState.admin) yield this.#runState.admin.address;
    yield* this.#port.firmware?.resources?.addresses() ?? [];
  }

  readConfig(offset: number, width: number): number {
    return this.removed ? allOnes(width) : this.#config.read(offset, width);
  }

  writeConfig(offset: number, width: number, value: number): void {
    if (this.removed) return;
    if (startsFlr(offset, width, value)) return this.powerCycle();
    this.#config.write(offset, width, value);
    if (offset === configSpace.command) this.#reportAccess('write', 'pciCommand', value & 0xffff);
    this.#runState.setBusMaster(this.#config.busMaster);
  }

  /** Reads from a BAR. The value is little-endian, as PCI carries it. */
  read(bar: number, offset: number, width: number): number {
    this.#context.triggers.step();
    if (this.removed) return allOnes(width);
    if (bar === pci.msixBar) return 0;
    // Narrow reads are allowed, because Fuchsia's driver reads single bytes.
    if (bar === pci.registerBar && offset % width === 0) {
      const name = registerAt.get(offset & ~3);
      const value = this.#readRegister(name);
      this.#reportAccess('read', name ?? hex(offset), value >>> 0);
      const word = swap32(value);
      return ((word >>> (8 * (offset & 3))) & allOnes(width)) >>> 0;
    }
    this.#badAccess('read', bar, offset, width);
    return 0;
  }

  write(bar: number, offset: number, width: number, value: number): void {
    this.#context.triggers.step();
    if (this.removed || bar === pci.msixBar) return;
    if (bar === pci.doorbellBar && width === DOORBELL_BYTES && offset % DOORBELL_BYTES === 0) {
      return this.#writeDoorbell(offset / DOORBELL_BYTES, value | 0);
    }
    const name = bar === pci.registerBar ? registerAt.get(offset) : undefined;
    // iPXE writes the two-byte length with four bytes, the last two zero.
    const fits =
      name !== undefined &&
      (width === registers.fields[name].width || (name === 'adminLength' && width === 4));
    if (!fits) return this.#badAccess('write', bar, offset, width);
    this.#reportAccess('write', name, swap32(value) >>> (32 - 8 * registers.fields[name].width));
    if (!this.#writeRegister(name, value)) this.#badAccess('write', bar, offset, width);
  }

  requestReset(): void {
    this.#runState.requestReset();
    this.#port.signalStatus();
  }

  /** Resets the device as a reset of the machine does, which ends the driver too. */
  resetFromHost(): void {
    this.#runState.resetFromHost('the machine was reset');
  }

  /** Resets the device under a driver that goes on running, as a migration does. */
  resetSilently(): void {
    this.#runState.resetSilently();
  }

  /** Cancels the delayed resets that the `reset-echoes` quirk has scheduled. */
  cancelDelayedResets(): void {
    this.#runState.cancelDelayedResets();
  }

  /** Returns the device to its power-on state, as a function-level reset also does. */
  powerCycle(): void {
    this.#runState.powerCycle();
    this.#config = new ConfigSpace(this.#context.spec);
    this.#runState.setBusMaster(false);
  }

  #readRegister(name: RegisterName | undefined): number {
    const [context, run] = [this.#context, this.#runState];
    switch (name) {
      case 'deviceStatus':
        return (
          (this.#port.hasLink ? deviceStatusMask.linkUp : 0) |
          (run.resetRequested ? deviceStatusMask.resetRequested : 0) |
          (run.resetBit && context.spec.revision > 0 ? deviceStatusMask.isReset : 0) |
          (context.hasQuirk('junk-in-unread-fields') ? JUNK & ~KNOWN_STATUS_BITS : 0)
        );
      case 'driverStatus':
        return run.admin && context.spec.revision > 0 ? driverStatusMask.run : 0;
      case 'maxTxQueues':
      case 'maxRxQueues':
        return context.spec.queues;
      case 'adminPfn':
        return run.pfn;
      case 'adminEventCounter':
        return run.adminCounter;
      default:
        return 0;
    }
  }

  /** Returns false if the register cannot be written. */
  #writeRegister(name: RegisterName, wireValue: number): boolean {
    const value = swap32(wireValue) >>> 0;
    // The PFN register works on every revision, as FreeBSD and Linux 6.1 need. Start and reset
    // through the driver status register are new in revision 1.
    const isRevision1 = this.#context.spec.revision > 0;
    if (name === 'adminDoorbell') this.#runState.admin?.ring(value);
    else if (name === 'adminPfn' && value === 0) this.#runState.release();
    else if (name === 'adminPfn') this.#runState.start(value * PAGE_SIZE, admin.queueBytes, 'pfn');
    else if (name === 'adminBaseHigh') this.#adminBase.high = value;
    else if (name === 'adminBaseLow') this.#adminBase.low = value;
    else if (name === 'adminLength') this.#adminBase.length = swap16(wireValue);
    // TamaGo's driver clears the read-only status register, so that write is only a warning.
    else if (name === 'deviceStatus')
      this.#context.warn('write-to-status', 'the status register is read-only');
    else if (name !== 'driverStatus') return name === 'driverVersion';
    else if (isRevision1 && value & driverStatusMask.reset) this.#runState.release();
    else if (isRevision1 && value & driverStatusMask.run) {
      const { high, low, length } = this.#adminBase;
      this.#runState.start(high * 2 ** 32 + low, length, 'base');
    }
    return true;
  }

  #writeDoorbell(index: number, wireValue: number): void {
    const { queues, vectors } = this.#context.spec;
    const resources = this.#port.firmware?.resources;
    const dqo = resources !== undefined && isDqo(resources.format);
    const value = dqo ? wireValue : swap32(wireValue);
    if (resources === undefined) this.#runState.stalls.noteStrayDoorbell();
    // A doorbell whose queue or block is gone is harmless: the driver may not know of a reset yet.
    if (index >= doorbellBase.tx && index < doorbellBase.tx + queues) {
      resources?.tx[index - doorbellBase.tx]?.ring(value);
    } else if (index >= doorbellBase.rx && index < doorbellBase.rx + queues) {
      resources?.rx[index - doorbellBase.rx]?.ring(value);
      this.#port.onRxDoorbell();
    } else if (index >= doorbellBase.irq && index < doorbellBase.irq + vectors) {
      const block = resources?.blocks[index - doorbellBase.irq];
      if (dqo) block?.writeDqo(value);
      else block?.writeGqi(value);
    } else {
      const cause =
        'The device chooses each index, and gives it big-endian when it makes the queue or block. ' +
        'An index counts 4-byte words of BAR 2.';
      const place = { field: 'doorbellIndex', value: index, cause };
      this.#context.record('bad-doorbell', `doorbell ${index} was never assigned`, place);
    }
  }

  #badAccess(verb: string, bar: number, offset: number, width: number): void {
    const detail = `a ${width}-byte ${verb} at ${hex(offset)} of BAR ${bar}`;
    const field = bar === pci.registerBar ? registerAt.get(offset) : undefined;
    const bytes = bar === pci.doorbellBar ? DOORBELL_BYTES : field && registers.fields[field].width;
    let cause: string | undefined;
    if (bytes && bytes !== width) cause = `${field ?? 'A doorbell'} has ${bytes} bytes.`;
    else if (field && verb === 'write') cause = `${field} is read-only.`;
    this.#context.record('bad-register-access', detail, { field, cause });
  }

  #reportAccess(access: 'read' | 'write', register: string, value: number): void {
    this.#context.report({ type: 'access', access, register, value });
  }
}
