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

/**
 * Resolves with this machine's gVNICs and their bindings, like `gvnic list`. With `all: true`, the
 * list also has the gVNICs that this driver cannot drive, marked `unsupported`. Default: `all` is
 * false. Rejects with `unsupported` on a system other than Linux.
 */
export async function listDevices(
  options: { readonly all?: boolean | undefined } = {},
): Promise<PciDevice[]> {
  checkKeys('listDevices', options, ['all']);
  const all = checkChoice('all', options.all ?? false, [true, false]);
  return listGvnics(await thisMachine(), all).map(describeDevice);
}

/**
 * Takes a gVNIC from the kernel's driver so that `openNic` can open it, like `gvnic bind`. `device`
 * is a PCI address or an interface name. Resolves with the device as it is now bound. Needs Linux
 * and root.
 *
 * Rejects with `busy` if the kernel still needs the device, `permission` without root, `no-device`
 * or `not-gvnic` if `device` names no gVNIC, and `unsupported` if the bus cannot work on this
 * machine.
 */
export async function bindDevice(device: string, options: BindOptions = {}): Promise<PciDevice> {
  checkKeys('bindDevice', options, ['via', 'force']);
  const node = await find(device);
  (await import('./binding.js')).bindToUserspace(node, options);
  return describeDevice(node);
}

/**
 * Gives a gVNIC back to the kernel's driver, like `gvnic unbind`. It first resets a device that was
 * left running. `device` is a PCI address. Resolves with the device as it is now bound. Needs Linux
 * and root.
 *
 * Rejects with `busy` if a process has the device open, `permission` without root, `no-device` or
 * `not-gvnic` if `device` names no gVNIC, and `io` if the kernel's driver does not take it.
 */
export async function unbindDevice(device: string): Promise<PciDevice> {
  const node = await find(device);
  (await import('./binding.js')).returnToKernel(node);
  return describeDevice(node);
}

/**
 * Checks everything that `openNic` needs for a gVNIC, like `gvnic doctor`, and changes nothing.
 * `device` is a PCI address or an interface name. Resolves with the device and its `checks`,
 * whether they pass or not. Each check has `ok`, a `detail` for people, and if it failed, a `fix`.
 *
 * Rejects with `no-device` or `not-gvnic` if `device` names no gVNIC, and `unsupported` on a system
 * other than Linux.
 */
export async function checkDevice(device: string): Promise<PciDevice & { checks: Check[] }> {
  const node = findAnyGvnic(await thisMachine(), device);
  return { ...describeDevice(node), checks: checkSetup(node) };
}
