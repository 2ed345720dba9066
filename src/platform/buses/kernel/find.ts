import { GvnicError } from '../../../util/errors.js';
import { parsePciAddress, PciNode, type Machine } from '../../os/pci-sysfs.js';
import { pci } from '../../../protocol/pci.js';
import { notGvnic } from '../../../hw/probe.js';

export function isGvnic({ ids }: PciNode): boolean {
  return ids.vendor === pci.vendorId && ids.device === pci.deviceId;
}

/** The gVNIC with this PCI address, whole or short, or this interface name. Only reads sysfs. */
export function findGvnic(machine: Machine, name: string): PciNode {
  const node = new PciNode(machine, parsePciAddress(name) ?? addressOfInterface(machine, name));
  if (!machine.has(node.folder)) {
    throw new GvnicError(
      'no-device',
      `There is no PCI device ${node.address}. See what there is with: gvnic list`,
    );
  }
  if (!isGvnic(node)) throw notGvnic(node.address, node.ids.vendor, node.ids.device);
  return node;
}

function addressOfInterface(machine: Machine, name: string): string {
  if (!machine.list('sys/class/net').includes(name)) {
    throw new GvnicError(
      'no-device',
      `'${name}' is not a PCI address, an interface or vfio-user:PATH. A NIC loses its interface ` +
        'when it is bound; find its address with: gvnic list',
    );
  }
  const address = parsePciAddress(machine.linkName('sys/class/net', name, 'device') ?? '');
  if (address === undefined)
    throw new GvnicError('not-gvnic', `The interface ${name} is not a gVNIC.`);
  return address;
}
