import { fence, swap16, swap32 } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import { admin } from '../../protocol/admin.js';
import {
  deviceStatusMask,
  driverStatusMask,
  PAGE_SIZE,
  pci,
  registers,
  type RegisterName,
} from '../../protocol/pci.js';
import type { PciFunction } from '../bus.js';
import { deviceRemoved } from './probe.js';

export interface DeviceStatus {
  readonly linkUp: boolean;
  readonly resetRequested: boolean;
  /** Status bit 4, "device is reset", on PCI revision 1. reset.ts says when it can be trusted. */
  readonly resetBit: boolean;
}

const ALL_ONES = 0xffffffff;

/** The BAR0 registers. PCI revision 0 sets the admin queue by page frame number, 1 by address. */
export class Registers {
  readonly usesPfn: boolean;
  readonly #bus: PciFunction;

  constructor(bus: PciFunction, revision: number) {
    this.#bus = bus;
    this.usesPfn = revision === 0;
  }

  read(name: RegisterName): number {
    return swap32(this.#bus.read32(pci.registerBar, registers.fields[name].offset)) >>> 0;
  }

  write(name: RegisterName, value: number): void {
    const { offset, width } = registers.fields[name];
    fence();
    if (width === 4) this.#bus.write(pci.registerBar, offset, 4, swap32(value));
    else if (width === 2) this.#bus.write(pci.registerBar, offset, 2, swap16(value));
    else this.#bus.write(pci.registerBar, offset, 1, value);
  }

  /** Throws if the device is gone, as its all-ones status would look like a confirmed reset. */
  status(): DeviceStatus {
    const bits = this.read('deviceStatus');
    if (bits === ALL_ONES) throw deviceRemoved(this.#bus.name);
    return {
      linkUp: (bits & deviceStatusMask.linkUp) !== 0,
      resetRequested: (bits & deviceStatusMask.resetRequested) !== 0,
      resetBit: (bits & deviceStatusMask.isReset) !== 0,
    };
  }

  writeDriverVersion(version: string): void {
    for (const byte of new TextEncoder().encode(`${version}\n`)) this.write('driverVersion', byte);
  }

  startAdminQueue(address: number): void {
    if (this.usesPfn) {
      if (address / PAGE_SIZE > ALL_ONES) {
        throw new GvnicError('unsupported', 'PCI revision 0 cannot address memory above 16 TiB.');
      }
      this.write('adminPfn', address / PAGE_SIZE);
      return;
    }
    this.write('adminLength', admin.queueBytes);
    this.write('adminBaseHigh', Math.floor(address / 2 ** 32));
    this.write('adminBaseLow', address >>> 0);
    this.write('driverStatus', driverStatusMask.run);
  }

  /** Resets the device. Releasing the admin queue is the only way to reset a gVNIC. */
  releaseAdminQueue(): void {
    if (this.usesPfn) this.write('adminPfn', 0);
    else this.write('driverStatus', driverStatusMask.reset);
  }
}
