import { isGvnic, isMailboxGvnic, MAILBOX_MODE } from '../buses/kernel/find.js';
import type { KernelBusKind, Machine, PciNode } from '../os/pci-sysfs.js';
import { whyInUse } from './routes.js';

/** A gVNIC on this machine. */
export interface PciDevice {
  readonly address: string;
  /** The kernel driver that it is bound to. */
  readonly driver: string | null;
  readonly interfaces: readonly string[];
  /** How `openNic` would reach it, or null until it is bound. */
  readonly bus: KernelBusKind | null;
  /** Why the kernel still needs it, such as for a route. */
  readonly inUse: string | null;
  /** What it is, and what to use for it. Present only if this driver cannot drive it. */
  readonly unsupported?: string;
}

export function describeDevice(node: PciNode): PciDevice {
  const { address, driver = null, interfaces, bus = null } = node;
  const device = { address, driver, interfaces, bus, inUse: whyInUse(node) ?? null };
  return isMailboxGvnic(node) ? { ...device, bus: null, unsupported: MAILBOX_MODE } : device;
}

export function gvnicsOf(machine: Machine, all: boolean): PciNode[] {
  return machine.devices().filter((node) => isGvnic(node) || (all && isMailboxGvnic(node)));
}

export const NO_IOMMU_SWITCH = 'sys/module/vfio/parameters/enable_unsafe_noiommu_mode';

/** No-IOMMU mode taints the kernel, so it is the choice only where someone has turned it on. */
export function bestBus(node: PciNode): KernelBusKind {
  if (node.hasIommu) return 'vfio';
  return node.machine.read(NO_IOMMU_SWITCH) === 'Y' ? 'no-iommu' : 'sysfs';
}
