import type { PciNode } from '../os/pci-sysfs.js';

/** Every interface that is up has these, and no session depends on them. */
const AUTOMATIC_IPV6 = /^(fe80|ff00)/;

/** Why taking the device from its kernel driver could cut the machine off, if it could. */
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
