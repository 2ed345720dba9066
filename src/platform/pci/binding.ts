// Moves a gVNIC between the kernel's driver and ours.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { checkChoice } from '../../util/checks.js';
import { GvnicError, hasCode, toError } from '../../util/errors.js';
import { KernelBus } from '../buses/kernel/bus.js';
import { checkNotConfidential, judgeConfidentialVm } from '../buses/kernel/confidential.js';
import { explainDenial } from '../buses/kernel/denials.js';
import { lockDevice } from '../buses/kernel/lock.js';
import { isDenied, UndoStack } from '../buses/kernel/parts.js';
import { remedy } from '../buses/kernel/remedies.js';
import type { KernelBusKind, PciNode } from '../os/pci-sysfs.js';
import { bestBus, NO_IOMMU_SWITCH } from './list.js';
import { whyInUse } from './routes.js';

/** For `bindDevice`. */
export interface BindOptions {
  /** Default: `vfio` with an IOMMU, else `no-iommu` if that mode is on, else `sysfs`. */
  readonly via?: KernelBusKind | undefined;
  /** Take the device even if it carries a route. */
  readonly force?: boolean | undefined;
}

const RESET_TIMEOUT_MS = 10_000;
/** As an override, a name that no driver has keeps them all away. */
const NO_DRIVER = 'none';

export function bind(node: PciNode, { via, force = false }: BindOptions): void {
  const bus = checkChoice<KernelBusKind>('via', via ?? bestBus(node), [
    'vfio',
    'no-iommu',
    'sysfs',
  ]);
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

export function unbind(node: PciNode): void {
  if (node.bus === undefined) return;
  // The kernel's driver assumes a clean device, and a driver that was killed leaves it live.
  quiesce(node);
  rebind(node, '');
  if (node.bus !== undefined) modprobe('gve');
  if (node.bus === undefined) return;
  throw new GvnicError(
    'io',
    `${node.address} is free, but the kernel's driver did not take it. Try: sudo modprobe gve`,
  );
}

/** Checks that the bus can work, and loads what it needs, before anything is unbound. */
function prepare(node: PciNode, bus: KernelBusKind): void {
  const { machine, address } = node;
  const refuse = (why: string): never => {
    throw new GvnicError('unsupported', `Cannot use ${bus} for ${address}: ${why}`);
  };
  if (bus === 'vfio' && !node.hasIommu) refuse('it has no IOMMU. Use no-iommu or sysfs.');
  if (bus === 'no-iommu' ? node.hasIommu : bus === 'sysfs' && node.isTranslated)
    refuse('it is behind an IOMMU. Use vfio.');
  if (bus === 'sysfs' && machine.lockdown !== 'none')
    refuse(
      `the kernel is locked down, as under Secure Boot. With the VM stopped, run: ${remedy.turnOffSecureBoot}`,
    );
  // A user without permission fails here, before anything has changed.
  write(node, `${node.folder}/driver_override`, '');
  if (bus === 'sysfs') return;
  if (!machine.has('sys/bus/pci/drivers/vfio-pci')) modprobe('vfio-pci');
  if (!machine.has('sys/bus/pci/drivers/vfio-pci')) refuse('the module vfio-pci did not load.');
  if (bus === 'vfio') return;
  if (!machine.has(NO_IOMMU_SWITCH))
    refuse('this kernel was built without CONFIG_VFIO_NOIOMMU. Use sysfs.');
  write(node, NO_IOMMU_SWITCH, 'Y');
}

/** Resets a device that one of our drivers may have left live, and frees what that driver left. */
function quiesce(node: PciNode): void {
  if (node.bus === undefined) return;
  // Touching a BAR could kill us here. Only a driver that was let through can have left it live.
  if (judgeConfidentialVm(node.machine)?.refused && !node.holdsHugepages) return;
  let bus: KernelBus;
  try {
    bus = new KernelBus(node, 'halt');
  } catch (error) {
    // If we cannot open it, we never ran it: it needs no reset, and can still be given back.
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

/** An empty override lets the kernel pick the driver. */
function rebind(node: PciNode, override: string): void {
  const { folder, address } = node;
  const undo = new UndoStack();
  try {
    // Unbinding from under a running driver would hang until it let go.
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

/** Callers look at the outcome, which is what matters: the module may be built in. */
function modprobe(module: string): void {
  spawnSync('modprobe', [module], {
    stdio: 'ignore',
    env: { PATH: '/usr/sbin:/sbin:/usr/bin:/bin' },
  });
}
