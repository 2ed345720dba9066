// The buses that reach a device outside this process, each a `PciFunction`: kernel/ for a real
// device (VFIO or sysfs), and vfio-user.ts for an emulated one. Start here, where the device's name
// picks the bus. This folder needs Node, so it is loaded only when a device is opened by name.
import { needNodeOnLinux } from '../os/load.js';
import { LinuxMachine } from '../os/pci-sysfs.js';
import type { PciFunction } from '../../hw/bus.js';
import { findGvnic } from './kernel/find.js';

const VFIO_USER = 'vfio-user:';

export async function connectByName(name: string): Promise<PciFunction> {
  await needNodeOnLinux(`Opening ${name}`);
  if (name.startsWith(VFIO_USER)) {
    const { VfioUserBus } = await import('./vfio-user.js');
    return new VfioUserBus(name.slice(VFIO_USER.length));
  }
  const node = findGvnic(new LinuxMachine(), name);
  const { KernelBus } = await import('./kernel/bus.js');
  return new KernelBus(node);
}
