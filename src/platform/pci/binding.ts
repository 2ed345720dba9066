// Moves a gVNIC between the kernel's driver and ours.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { checkChoice } from '../../util/checks.js';
import { GvnicError, hasCode, toError } from '../../util/errors.js';
import { KernelBus } from '../buses/kernel/bus.js';
import { checkNotConfidential, assessConfidentialVm } from '../buses/kernel/confidential.js';
import { explainDenial } from '../buses/kernel/denials.js';
import { lockDevice } from '../buses/kernel/lock.js';
import { isDenied, UndoStack } from '../buses/kernel/parts.js';
import { remedy } from '../buses/kernel/remedies.js';
import type { KernelBusKind, PciNode } from '../os/pci-sysfs.js';
import { bestBus, NO_IOMMU_PARAMETER, whyInUse } from './list.js';

/** Options for `bindDevice`. */
export interface BindOptions {
  /**
   * The bus to bind the device for. Default: `vfio` if the device has an IOMMU, otherwise
   * `no-iommu` if VFIO's no-IOMMU mode is already on, and otherwise `sysfs`.
   */
  readonly via?: KernelBusKind | undefined;
  /**
   * Takes the device even if the kernel still needs it, as for a route or an address. This can cut
   * your connection to the machine. Default: false.
   */
  readonly force?: boolean | undefined;
}

const BUS_KINDS: readonly KernelBusKind[] = ['vfio', 'no-iommu', 'sysfs'];
const RESET_TIMEOUT_MS = 10_000;
/** A `driver_override` value that matches no driver, and so keeps every driver off the device. */
const NO_DRIVER = 'none';

export function bindToUserspace(node: PciNode, { via, force = false }: BindOptions): void {
  const bus = checkChoice('via', via ?? bestBus(node), BUS_KINDS);
  checkNotConfidential(node);
  const why = whyInUse(node);
  if (why && !force) {
    throw new GvnicError(
      'busy',
      `${node.address} ${why}. Taking it from the kernel could cut your connection to this machine. If you are sure that it will not, add --force.`,
    );
  }
  if (node.bus === bus && node.driver !== undefined) return;
  prepare(node, bus);
  quiesce(node);

  const before = node.machine.read(node.folder, 'driver_override').replace('(null)', '');
  rebind(node, bus === 'sysfs' ? NO_DRIVER : 'vfio-pci');
  if (node.bus === bus) return;
  rebind(node, before);
  throw new GvnicError(
    'io',
    `vfio-pci would not take ${node.address}, which is bound as it was. The kernel's log says why: dmesg`,
  );
}

export function returnToKernel(node: PciNode): void {
  if (node.bus === undefined) return;
  // The kernel's driver assumes a reset device, but a killed gvnic process leaves it running.
  quiesce(node);
  rebind(node, '');
  if (node.bus !== undefined) modprobe('gve');
  if (node.bus === undefined) return;
  throw new GvnicError(
    'io',
    `${node.address} is free, but the kernel's driver did not take it. Try: sudo modprobe gve`,
  );
}

/** Checks that the bus can work, and loads its kernel module, before anything is unbound. */
function prepare(node: PciNode, bus: KernelBusKind): void {
  const { machine, address } = node;
  const refuse = (why: string): never => {
    throw new GvnicError('unsupported', `Cannot use ${bus} for ${address}: ${why}`);
  };
  if (bus === 'vfio' && !node.hasIommu) refuse('it has no IOMMU. Use no-iommu or sysfs.');
  if (bus === 'no-iommu' ? node.hasIommu : bus === 'sysfs' && node.isDmaTranslated)
    refuse('it is behind an IOMMU. Use vfio.');
  if (bus === 'sysfs' && machine.lockdown !== 'none')
    refuse(
      `the kernel is locked down, as under Secure Boot. With the VM stopped, run: ${remedy.turnOffSecureBoot}`,
    );
  // This empty write tests for permission, so that a denial comes before anything has changed.
  write(node, `${node.folder}/driver_override`, '');
  if (bus === 'sysfs') return;
  if (!machine.has('sys/bus/pci/drivers/vfio-pci')) modprobe('vfio-pci');
  if (!machine.has('sys/bus/pci/drivers/vfio-pci')) refuse('the module vfio-pci did not load.');
  if (bus === 'vfio') return;
  if (!machine.has(NO_IOMMU_PARAMETER))
    refuse('this kernel was built without CONFIG_VFIO_NOIOMMU. Use sysfs.');
  write(node, NO_IOMMU_PARAMETER, 'Y');
}

/** Resets a device that a gvnic process may have left running, and frees its leftover memory. */
function quiesce(node: PciNode): void {
  if (node.bus === undefined) return;
  // On a Confidential VM, touching a BAR may kill us. Risk it only if a run left hugepages.
  if (assessConfidentialVm(node.machine)?.refused && !node.holdsHugepages) return;
  let bus: KernelBus;
  try {
    bus = new KernelBus(node, 'halt');
  } catch (error) {
    // If we cannot open the device, we never ran it. It needs no reset, and can still be rebound.
    const unopenable =
      hasCode(error, 'not-bound') ||
      (hasCode(error, 'permission') && node.machine.lockdown !== 'none');
    if (unopenable) return;
    throw error;
  }
  if (bus.halt(RESET_TIMEOUT_MS)) return;
  throw new GvnicError(
    'reset-timeout',
    `${node.address} did not confirm its reset, so it stays as it is bound. Try again, or reboot.`,
  );
}

/** Rebinds the device to the driver named by `override`. If that is empty, the kernel picks. */
function rebind(node: PciNode, override: string): void {
  const { folder, address } = node;
  const undo = new UndoStack();
  try {
    // Fail if a gvnic process has the device open, since unbinding would hang until it closed.
    lockDevice(node, undo);
    write(node, `${folder}/driver_override`, `${override}\n`);
    if (node.driver !== undefined) write(node, `${folder}/driver/unbind`, address);
    if (override !== NO_DRIVER) write(node, 'sys/bus/pci/drivers_probe', address);
  } finally {
    undo.unwind();
  }
}

function write(node: PciNode, file: string, text: string): void {
  try {
    writeFileSync(node.machine.path(file), text);
  } catch (error) {
    if (isDenied(error)) {
      const denial = new GvnicError('permission', 'Changing how a device is bound needs root.', {
        cause: error,
      });
      throw explainDenial(node, denial) ?? denial;
    }
    throw new GvnicError('io', `Cannot write /${file}: ${toError(error).message}`, {
      cause: error,
    });
  }
}

/** Ignores failure, since the module may be built in. Callers check for the driver afterwards. */
function modprobe(module: string): void {
  spawnSync('modprobe', [module], {
    stdio: 'ignore',
    env: { PATH: '/usr/sbin:/sbin:/usr/bin:/bin' },
  });
}
