import { allOnes, hex, swap16, swap32 } from '../util/bytes.js';
import { admin } from '../protocol/admin.js';
import { isDqo } from '../protocol/formats.js';
import {
  deviceStatusMask,
  DOORBELL_BYTES,
  driverStatusMask,
  PAGE_SIZE,
  pci,
  registers,
  type RegisterName,
} from '../protocol/pci.js';
import { doorbellBase } from './admin/resources.js';
import { AdminRing } from './admin/ring.js';
import { Timers, type DeviceContext } from './device-context.js';
import { ConfigSpace } from './config-space.js';
import { Firmware } from './firmware.js';
import type { Port } from './port.js';

const registerAt = new Map(
  Object.entries(registers.fields).map(([name, { offset }]) => [offset, name as RegisterName]),
);

/** The software gVNIC as a PCI function: config space, registers, doorbells, start and reset. */
export class VirtualDevice {
  /** Every read is all ones, and every write is lost. */
  removed = false;

  readonly #context: DeviceContext;
  readonly #port: Port;
  readonly #timers: Timers;
  #config: ConfigSpace;
  #admin: AdminRing | undefined;
  #adminBase = { high: 0, low: 0, length: 0 };
  #resetRequested = false;
  /** The driver has asked for a reset, and the device has not finished it yet. */
  #releasing = false;
  /** The last reset was not the driver's doing, so the driver may not know of it. */
  #resetUnasked = false;

  constructor(context: DeviceContext, port: Port) {
    this.#context = context;
    this.#port = port;
    this.#timers = new Timers(context.clock);
    this.#config = new ConfigSpace(context.spec);
  }

  /** Bus addresses that the device may use at any time. */
  *addresses(): Generator<number> {
    if (this.#admin) yield this.#admin.address;
    yield* this.#port.firmware?.resources?.addresses() ?? [];
  }

  readConfig(offset: number, width: number): number {
    return this.removed ? allOnes(width) : this.#config.read(offset, width);
  }

  writeConfig(offset: number, width: number, value: number): void {
    if (this.removed) return;
    this.#config.write(offset, width, value);
    this.#context.busMaster = this.#config.busMaster;
  }

  /** Values are little-endian, as PCI carries them. */
  read(bar: number, offset: number, width: number): number {
    this.#context.triggers.step();
    if (this.removed) return allOnes(width);
    if (bar === pci.msixBar) return 0;
    if (bar === pci.registerBar && width === 4 && offset % 4 === 0) {
      return swap32(this.#readRegister(registerAt.get(offset))) >>> 0;
    }
    this.#badAccess('read', bar, offset, width);
    return 0;
  }

  write(bar: number, offset: number, width: number, value: number): void {
    this.#context.triggers.step();
    if (this.removed || bar === pci.msixBar) return;
    if (bar === pci.doorbellBar && width === DOORBELL_BYTES && offset % DOORBELL_BYTES === 0) {
      return this.#ring(offset / DOORBELL_BYTES, value | 0);
    }
    const name = bar === pci.registerBar ? registerAt.get(offset) : undefined;
    // iPXE writes the two-byte length with four bytes, the last two zero.
    const fits =
      name !== undefined &&
      (width === registers.fields[name].width || (name === 'adminLength' && width === 4));
    if (!fits || !this.#writeRegister(name, value)) this.#badAccess('write', bar, offset, width);
  }

  requestReset(): void {
    this.#resetRequested = this.#admin !== undefined;
    this.signalStatus();
  }

  signalStatus(): void {
    const resources = this.#port.firmware?.resources;
    if (resources) this.#context.raise(resources.managementVector);
  }

  /** A reset from the host's side: a migration, or a PCI function-level reset. */
  resetUnasked(): void {
    this.#reset();
    this.#resetUnasked = true;
  }

  /** As at power-on. */
  powerCycle(): void {
    this.resetUnasked();
    this.#config = new ConfigSpace(this.#context.spec);
    this.#context.busMaster = false;
  }

  #readRegister(name: RegisterName | undefined): number {
    const { spec } = this.#context;
    switch (name) {
      case 'deviceStatus':
        return (
          (this.#port.linkUp ? deviceStatusMask.linkUp : 0) |
          (this.#resetRequested ? deviceStatusMask.resetRequested : 0) |
          (this.#admin === undefined && spec.revision > 0 ? deviceStatusMask.isReset : 0)
        );
      case 'maxTxQueues':
      case 'maxRxQueues':
        return spec.queues;
      case 'adminPfn':
        return (this.#admin?.address ?? 0) / PAGE_SIZE;
      case 'adminEventCounter':
        return this.#admin?.finished ?? spec.counterStart;
      default:
        return 0;
    }
  }

  /** Returns false if the register cannot be written. */
  #writeRegister(name: RegisterName, wireValue: number): boolean {
    const value = swap32(wireValue) >>> 0;
    // The PFN works on every revision, as FreeBSD and Linux 6.1 need. The others are new in 1.
    const modern = this.#context.spec.revision > 0;
    if (name === 'adminDoorbell') this.#admin?.ring(value);
    else if (name === 'adminPfn' && value === 0) this.#release();
    else if (name === 'adminPfn') this.#start(value * PAGE_SIZE, admin.queueBytes);
    else if (name === 'adminBaseHigh') this.#adminBase.high = value;
    else if (name === 'adminBaseLow') this.#adminBase.low = value;
    else if (name === 'adminLength') this.#adminBase.length = swap16(wireValue);
    else if (name !== 'driverStatus') return name === 'driverVersion';
    else if (modern && value & driverStatusMask.reset) this.#release();
    else if (modern && value & driverStatusMask.run) {
      const { high, low, length } = this.#adminBase;
      this.#start(high * 2 ** 32 + low, length);
    }
    return true;
  }

  #start(address: number, length: number): void {
    if (this.#admin) {
      // iPXE starts the same queue in both ways, which is harmless.
      const detail = 'a new admin queue was started before the last reset was confirmed';
      if (address !== this.#admin.address || this.#releasing)
        this.#context.record({ name: 'started-while-live', detail });
      return;
    }
    if (length !== admin.queueBytes || address % PAGE_SIZE !== 0) {
      const detail = `an admin queue of ${length} bytes at ${hex(address)}`;
      return this.#context.record({ name: 'bad-register-access', detail });
    }
    const firmware = new Firmware(this.#context, this.#port);
    this.#port.firmware = firmware;
    this.#admin = new AdminRing(firmware, address);
  }

  #release(): void {
    if (this.#admin === undefined) {
      // Hardware seems to answer this with another reset, seconds later.
      if (!this.#resetUnasked)
        this.#context.record({ name: 'needless-reset', detail: 'the device was reset already' });
      this.#resetUnasked = false;
      return;
    }
    const slow = this.#context.faults.strike('slow-reset');
    if (slow === undefined) return this.#reset();
    this.#releasing = true;
    this.#timers.after(slow.ms, () => this.#reset());
  }

  #reset(): void {
    this.#timers.clear();
    this.#admin?.close();
    this.#port.firmware?.close();
    this.#admin = this.#port.firmware = undefined;
    this.#resetRequested = this.#resetUnasked = this.#releasing = false;
  }

  #ring(index: number, wireValue: number): void {
    const { queues, vectors } = this.#context.spec;
    const resources = this.#port.firmware?.resources;
    const dqo = resources !== undefined && isDqo(resources.format);
    const value = dqo ? wireValue : swap32(wireValue);
    // A doorbell whose queue or block is gone is harmless: the driver may not know of a reset yet.
    if (index >= doorbellBase.tx && index < doorbellBase.tx + queues) {
      resources?.tx[index - doorbellBase.tx]?.ring(value);
    } else if (index >= doorbellBase.rx && index < doorbellBase.rx + queues) {
      resources?.rx[index - doorbellBase.rx]?.ring(value);
      this.#port.announceRoom();
    } else if (index >= doorbellBase.irq && index < doorbellBase.irq + vectors) {
      const block = resources?.blocks[index - doorbellBase.irq];
      if (dqo) block?.writeDqo(value);
      else block?.writeGqi(value);
    } else {
      this.#context.record({
        name: 'bad-doorbell',
        detail: `doorbell ${index} was never assigned`,
      });
    }
  }

  #badAccess(verb: string, bar: number, offset: number, width: number): void {
    const detail = `a ${width}-byte ${verb} at ${hex(offset)} of BAR ${bar}`;
    this.#context.record({ name: 'bad-register-access', detail });
  }
}
