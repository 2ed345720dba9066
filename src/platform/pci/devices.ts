// Finds a machine's gVNICs and gets them ready for this driver. Linux only. Start with the
// functions here: list.ts describes devices, doctor.ts checks their set-up, and binding.ts moves
// them between the kernel's driver and ours.
import { checkChoice, checkKeys } from '../../util/checks.js';
import { findAnyGvnic, findGvnic } from '../buses/kernel/find.js';
import { needLinux } from '../os/load.js';
import { LinuxMachine, type PciNode } from '../os/pci-sysfs.js';
import type { BindOptions } from './binding.js';
import { checkSetup, type Check } from './doctor.js';
import { describeDevice, listGvnics, type PciDevice } from './list.js';

export type { BindOptions, Check, PciDevice };

async function thisMachine(): Promise<LinuxMachine> {
  await needLinux('Working with PCI devices');
  return new LinuxMachine();
}

async function find(device: string): Promise<PciNode> {
  return findGvnic(await thisMachine(), device);
}

/** Lists this machine's gVNICs and their bindings. `all` adds the gVNICs that we cannot drive. */
export async function listDevices(
  options: { readonly all?: boolean | undefined } = {},
): Promise<PciDevice[]> {
  checkKeys('listDevices', options, ['all']);
  const all = checkChoice('all', options.all ?? false, [true, false]);
  return listGvnics(await thisMachine(), all).map(describeDevice);
}

/** Takes a gVNIC, named by PCI address or interface, from the kernel's driver. Needs root. */
export async function bindDevice(device: string, options: BindOptions = {}): Promise<PciDevice> {
  checkKeys('bindDevice', options, ['via', 'force']);
  const node = await find(device);
  (await import('./binding.js')).bindToUserspace(node, options);
  return describeDevice(node);
}

/** Resets a gVNIC if it was left running, and gives it back to the kernel's driver. Needs root. */
export async function unbindDevice(device: string): Promise<PciDevice> {
  const node = await find(device);
  (await import('./binding.js')).returnToKernel(node);
  return describeDevice(node);
}

/** Checks everything that `openNic` needs for a gVNIC, without changing anything. */
export async function checkDevice(device: string): Promise<PciDevice & { checks: Check[] }> {
  const node = findAnyGvnic(await thisMachine(), device);
  return { ...describeDevice(node), checks: checkSetup(node) };
}
