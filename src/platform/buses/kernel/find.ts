import { GvnicError } from '../../../util/errors.js';
import { parsePciAddress, PciNode, type LinuxMachine } from '../../os/pci-sysfs.js';
import { pci } from '../../../protocol/pci.js';
import { notGvnic } from '../../../hw/control/probe.js';

/** The PCI device id of a gVNIC that is controlled through a mailbox, and has no admin queue. */
const MAILBOX_DEVICE_ID = 0x0043;
export const MAILBOX_MODE =
  "a gVNIC in mailbox mode (1ae0:0043), which this driver does not drive. Nor does the kernel's gve driver, as of Linux 7.3. Use Google's out-of-tree gve driver, or a machine type whose gVNIC is 1ae0:0042";

const VIRTIO_VENDOR_ID = 0x1af4;
const ASK_FOR_GVNIC = 'On Compute Engine, create the VM with nic-type=GVNIC.';

export function isGvnic({ ids }: PciNode): boolean {
  return ids.vendor === pci.vendorId && ids.device === pci.deviceId;
}

export function isMailboxGvnic({ ids }: PciNode): boolean {
  return ids.vendor === pci.vendorId && ids.device === MAILBOX_DEVICE_ID;
}

/** Finds a gVNIC by PCI address (full or short) or by interface name. Only reads sysfs. */
export function findGvnic(machine: LinuxMachine, name: string): PciNode {
  const node = findAnyGvnic(machine, name);
  if (isMailboxGvnic(node)) throw new GvnicError('not-gvnic', mailboxModeMessage(node));
  return node;
}

/** Like `findGvnic`, but also finds a mailbox-mode gVNIC, which must never be bound or opened. */
export function findAnyGvnic(machine: LinuxMachine, name: string): PciNode {
  const node = new PciNode(machine, parsePciAddress(name) ?? addressOfInterface(machine, name));
  if (!machine.has(node.folder)) {
    throw new GvnicError(
      'no-device',
      `There is no PCI device ${node.address}. ${noDeviceHint(machine)}See what there is with: gvnic list`,
    );
  }
  if (isGvnic(node) || isMailboxGvnic(node)) return node;
  const { vendor, device } = node.ids;
  const error = notGvnic(node.address, vendor, device);
  if (vendor !== VIRTIO_VENDOR_ID) throw error;
  throw new GvnicError(error.code, `${error.message} It is a virtio device. ${ASK_FOR_GVNIC}`);
}

function mailboxModeMessage({ address }: PciNode): string {
  return `${address} is ${MAILBOX_MODE}.`;
}

/** A hint for a failed lookup, if the machine shows no PCI devices or only mailbox-mode gVNICs. */
function noDeviceHint(machine: LinuxMachine): string {
  const devices = machine.devices();
  if (devices.length === 0) return 'This process sees none at all, as in a sandboxed container. ';
  const mailbox = devices.some(isGvnic) ? undefined : devices.find(isMailboxGvnic);
  return mailbox ? `${mailboxModeMessage(mailbox)} ` : '';
}

function addressOfInterface(machine: LinuxMachine, name: string): string {
  if (!machine.list('sys/class/net').includes(name)) {
    const others = machine.devices().length > 0 ? noDeviceHint(machine) : '';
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
    : `${noDeviceHint(machine)}See what there is with: gvnic list`;
  throw new GvnicError('not-gvnic', `The interface ${name} is not a gVNIC. ${hint}`);
}
