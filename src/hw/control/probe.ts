import { GvnicError } from '../../util/errors.js';
import {
  commandMask,
  configSpace,
  DOORBELL_BYTES,
  HAS_CAPABILITIES,
  msix,
  pci,
  registers,
} from '../../protocol/pci.js';
import type { PciFunction } from '../bus.js';

/** Config space has room for 48 PCI capabilities, so a longer list must contain a loop. */
const MAX_CAPABILITIES = 48;

/** Checks, from config space alone, that this is a usable gVNIC. `vectors` is its MSI-X count. */
export function probe(bus: PciFunction): { revision: number; vectors: number } {
  const vendorId = bus.readConfig(configSpace.vendorId, 2);
  const deviceId = bus.readConfig(configSpace.deviceId, 2);
  if (vendorId === 0xffff) throw deviceRemoved(bus.name);
  if (vendorId !== pci.vendorId || deviceId !== pci.deviceId) {
    throw notGvnic(bus.name, vendorId, deviceId);
  }
  if (
    bus.barSize(pci.registerBar) < registers.size ||
    bus.barSize(pci.doorbellBar) < DOORBELL_BYTES
  ) {
    throw new GvnicError('not-gvnic', `${bus.name} lacks a gVNIC's register or doorbell BAR.`);
  }
  const vectors = countVectors(bus);
  if (vectors < pci.minVectors) {
    throw new GvnicError(
      'not-gvnic',
      `${bus.name} has ${vectors} MSI-X vectors, and a gVNIC has at least ${pci.minVectors}.`,
    );
  }
  return { revision: bus.readConfig(configSpace.revision, 1), vectors };
}

export function setBusMastering(bus: PciFunction, enabled: boolean): void {
  const command = bus.readConfig(configSpace.command, 2) | commandMask.memory;
  const wanted = enabled ? command | commandMask.busMaster : command & ~commandMask.busMaster;
  bus.writeConfig(configSpace.command, 2, wanted);
}

export function notGvnic(name: string, vendorId: number, deviceId: number): GvnicError {
  const ids = [vendorId, deviceId].map((id) => id.toString(16).padStart(4, '0')).join(':');
  return new GvnicError('not-gvnic', `${name} is ${ids}, not a gVNIC (1ae0:0042).`);
}

export function deviceRemoved(name: string): GvnicError {
  return new GvnicError('device-removed', `${name} is gone: its registers read all ones.`);
}

function countVectors(bus: PciFunction): number {
  if ((bus.readConfig(configSpace.status, 2) & HAS_CAPABILITIES) === 0) return 0;
  let at = bus.readConfig(configSpace.capabilities, 1) & ~3;
  for (let seen = 0; at !== 0 && seen < MAX_CAPABILITIES; seen++) {
    if (bus.readConfig(at, 1) === msix.id) {
      return (bus.readConfig(at + msix.control, 2) & msix.sizeMask) + 1;
    }
    at = bus.readConfig(at + 1, 1) & ~3;
  }
  return 0;
}
