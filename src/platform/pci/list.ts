import { isGvnic, isMailboxGvnic, MAILBOX_MODE } from '../buses/kernel/find.js';
import type { KernelBusKind, LinuxMachine, PciNode } from '../os/pci-sysfs.js';

/** A gVNIC on this machine. */
export interface PciDevice {
  /** The PCI address, such as `0000:00:05.0`. */
  readonly address: string;
  /** The kernel driver that the device is bound to, such as `gve` or `vfio-pci`, or null. */
  readonly driver: string | null;
  /** The names of the kernel's network interfaces on the device. */
  readonly interfaces: readonly string[];
  /** The bus through which `openNic` would reach the device, or null until the device is bound. */
  readonly bus: KernelBusKind | null;
  /** Why the kernel still needs the device, such as a route through it, or null if it does not. */
  readonly inUse: string | null;
  /** Why this driver cannot drive the device, and what to use instead. Absent if it can. */
  readonly unsupported?: string;
}

export function describeDevice(node: PciNode): PciDevice {
  const { address, driver = null, interfaces, bus = null } = node;
  const device = { address, driver, interfaces, bus, inUse: whyInUse(node) ?? null };
  return isMailboxGvnic(node) ? { ...device, bus: null, unsupported: MAILBOX_MODE } : device;
}

export function listGvnics(machine: LinuxMachine, all: boolean): PciNode[] {
  return machine.devices().filter((node) => isGvnic(node) || (all && isMailboxGvnic(node)));
}

export const NO_IOMMU_PARAMETER = 'sys/module/vfio/parameters/enable_unsafe_noiommu_mode';

/** Picks the default bus. No-IOMMU mode taints the kernel, so it is picked only if already on. */
export function bestBus(node: PciNode): KernelBusKind {
  if (node.hasIommu) return 'vfio';
  return node.machine.read(NO_IOMMU_PARAMETER) === 'Y' ? 'no-iommu' : 'sysfs';
}

/** Link-local and multicast routes. Every interface that is up has them, even an unused one. */
const AUTOMATIC_IPV6 = /^(fe80|ff00)/;

/** Returns the reason, if any, why unbinding the device could cut the machine off the network. */
export function whyInUse(node: PciNode): string | undefined {
  const { machine, interfaces } = node;
  if (node.bus !== undefined) return undefined;
  if (interfaces.length === 0) return 'has its interface in another network namespace';
  const table = (file: string): string[][] =>
    machine
      .read('proc/net', file)
      .split('\n')
      .map((line) => line.trim().split(/\s+/));
  for (const name of interfaces) {
    const routed =
      table('route').some((row) => row[0] === name) ||
      table('ipv6_route').some((row) => row.at(-1) === name && !AUTOMATIC_IPV6.test(row[0]!));
    if (routed) return `carries a route, on ${name}`;
    const upper = machine.list('sys/class/net', name).find((file) => file.startsWith('upper_'));
    if (upper) return `carries ${upper.slice('upper_'.length)}, on ${name}`;
    // Routes in other tables, as a second NIC often has, are not in /proc. They need an address.
    if (machine.addressedInterfaces().includes(name)) return `has an address, on ${name}`;
  }
  return undefined;
}
