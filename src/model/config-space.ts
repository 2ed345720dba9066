import { fromLittleEndian, viewOf } from '../util/bytes.js';
import { commandMask, configSpace, HAS_CAPABILITIES, msix, pci } from '../protocol/pci.js';
import { limits, type DeviceSpec } from './options.js';

const MSIX_CAPABILITY = 0x80;
/** The offset of the pending-bit array in the MSI-X BAR, after room for the largest table. */
const MSIX_PBA_OFFSET = 0xc00;
export const MSIX_CONTROL = MSIX_CAPABILITY + msix.control;
export const MSIX_ENABLE = 0x8000;
const MSIX_ENABLE_AND_MASK = 0xc000;
const INTERRUPT_DISABLE = 0x400;
export const BAR_COUNT = 3;

/** The Advanced Features capability, through which a conventional PCI function offers an FLR. */
const AF = { at: 0x90, id: 0x13, size: 6, capabilities: 0x93, control: 0x94 } as const;
/** The FLR and Transactions Pending capability bits. Linux needs both. Nothing is ever pending. */
const AF_CAP_TP_AND_FLR = 0x3;
const AF_INITIATE_FLR = 0x1;

/** Whether a write to config space starts a function-level reset. The bit itself reads as 0. */
export function startsFlr(offset: number, width: number, value: number): boolean {
  const byte = AF.control - offset;
  return byte >= 0 && byte < width && ((value >>> (8 * byte)) & AF_INITIATE_FLR) !== 0;
}

/** The PCI header and its capabilities. The host keeps the MSI-X table itself. */
export class ConfigSpace {
  readonly #bytes = new Uint8Array(configSpace.size);
  readonly #view = viewOf(this.#bytes);
  readonly #writable = new DataView(new ArrayBuffer(configSpace.size));

  constructor({ revision, vectors }: DeviceSpec) {
    const view = this.#view;
    view.setUint16(configSpace.vendorId, pci.vendorId, true);
    view.setUint16(configSpace.deviceId, pci.deviceId, true);
    view.setUint16(configSpace.status, HAS_CAPABILITIES, true);
    view.setUint32(configSpace.revision, (pci.classCode << 8) | revision, true);
    view.setUint16(configSpace.subsystemVendorId, pci.subsystemVendorId, true);
    view.setUint16(configSpace.subsystemId, pci.subsystemId, true);
    view.setUint8(configSpace.capabilities, MSIX_CAPABILITY);
    view.setUint8(MSIX_CAPABILITY, msix.id);
    view.setUint8(MSIX_CAPABILITY + 1, AF.at);
    view.setUint16(MSIX_CONTROL, vectors - 1, true);
    view.setUint32(MSIX_CAPABILITY + msix.table, pci.msixBar, true);
    view.setUint32(MSIX_CAPABILITY + msix.pending, MSIX_PBA_OFFSET | pci.msixBar, true);
    view.setUint8(AF.at, AF.id);
    view.setUint8(AF.at + 2, AF.size);
    view.setUint8(AF.capabilities, AF_CAP_TP_AND_FLR);

    const writable = this.#writable;
    const commandBits = commandMask.memory | commandMask.busMaster | INTERRUPT_DISABLE;
    writable.setUint16(configSpace.command, commandBits, true);
    writable.setUint16(MSIX_CONTROL, MSIX_ENABLE_AND_MASK, true);
    for (let bar = 0; bar < BAR_COUNT; bar++)
      writable.setInt32(configSpace.firstBar + 4 * bar, -limits.barSize, true);
  }

  get busMaster(): boolean {
    return (this.#view.getUint8(configSpace.command) & commandMask.busMaster) !== 0;
  }

  get msixEnabled(): boolean {
    return (this.#view.getUint16(MSIX_CONTROL, true) & MSIX_ENABLE) !== 0;
  }

  read(offset: number, width: number): number {
    return fromLittleEndian(this.#bytes.subarray(offset, offset + width));
  }

  write(offset: number, width: number, value: number): void {
    for (let at = offset; at < Math.min(offset + width, configSpace.size); at++) {
      const mask = this.#writable.getUint8(at);
      const byte = value >>> (8 * (at - offset));
      this.#view.setUint8(at, (this.#view.getUint8(at) & ~mask) | (byte & mask));
    }
  }
}
