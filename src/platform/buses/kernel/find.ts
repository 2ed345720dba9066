import { GvnicError } from '../../../util/errors.js';
import { parsePciAddress, PciNode, type Machine } from '../../os/pci-sysfs.js';
import { pci } from '../../../protocol/pci.js';
import { notGvnic } from '../../../hw/control/probe.js';

/** A gVNIC whose control path is a mailbox, in place of the admin queue. */
const MAILBOX_DEVICE_ID = 0x0043;
export const MAILBOX_MODE =
  "a gVNIC in mailbox mode (1ae0:0043), which this driver does not drive. Use the kernel's gve driver, in a version that knows this id";

const VIRTIO_VENDOR_ID = 0x1af4;
const ASK_FOR_GVNIC = 'On Compute Engine, create the VM with nic-type=GVNIC.';

export function isGvnic({ ids }: PciNode): boolean {
  return ids.vendor === pci.vendorId && ids.device === pci.deviceId;
}

export function isMailboxGvnic({ ids }: PciNode): boolean {
  return ids.vendor === pci.vendorId && ids.device === MAILBOX_DEVICE_ID;
}

/** The gVNIC with this PCI address, whole or short, or this interface name. Only reads sysfs. */
export function findGvnic(machine: Machine, name: string): PciNode {
  const node = findAnyGvnic(machine, name);
  if (isMailboxGvnic(node)) throw new GvnicError('not-gvnic', mailboxSentence(node));
  return node;
}

/** The same, but it may be in mailbox mode. So it may be described, and never bound or opened. */
export function findAnyGvnic(machine: Machine, name: string): PciNode {
  const node = new PciNode(machine, parsePciAddress(name) ?? addressOfInterface(machine, name));
  if (!machine.has(node.folder)) {
    throw new GvnicError(
      'no-device',
      `There is no PCI device ${node.address}. ${whatThereIs(machine)}See what there is with: gvnic list`,
    );
  }
  if (isGvnic(node) || isMailboxGvnic(node)) return node;
  const { vendor, device } = node.ids;
  const error = notGvnic(node.address, vendor, device);
  if (vendor !== VIRTIO_VENDOR_ID) throw error;
  throw new GvnicError(error.code, `${error.message} It is a virtio device. ${ASK_FOR_GVNIC}`);
}

function mailboxSentence({ address }: PciNode): string {
  return `${address} is ${MAILBOX_MODE}.`;
}

/** For a name that matched nothing, where no other name would do better. */
function whatThereIs(machine: Machine): string {
  const devices = machine.devices();
  if (devices.length === 0) return 'This process sees none at all, as in a sandboxed container. ';
  const mailbox = devices.some(isGvnic) ? undefined : devices.find(isMailboxGvnic);
  return mailbox ? `${mailboxSentence(mailbox)} ` : '';
}

function addressOfInterface(machine: Machine, name: string): string {
  if (!machine.list('sys/class/net').includes(name)) {
    const others = machine.devices().length > 0 ? whatThereIs(machine) : '';
    throw new GvnicError(
      'no-device',
      `'${name}' is not a PCI address, an interface or vfio-user:PATH. ${others}A NIC loses its interface ` +
        'when it is bound; find its address with: gvnic list',
    );
  }
  const parent = machine.linkName('sys/class/net', name, 'device');
  const address = parsePciAddress(parent ?? '');
  if (address !== undefined) return address;
  const hint = parent?.startsWith('virtio')
    ? `It is a virtio device. ${ASK_FOR_GVNIC}`
    : `${whatThereIs(machine)}See what there is with: gvnic list`;
  throw new GvnicError('not-gvnic', `The interface ${name} is not a gVNIC. ${hint}`);
}
