// The ways to reach a device outside this process, each a `PciFunction`: kernel/ for a real one,
// through VFIO or sysfs, and vfio-user.ts for an emulated one. Start here, where a name picks the
// bus. Loaded only when a device is opened by name, since all of it needs Node.
import { needLinux } from '../os/load.js';
import { Machine } from '../os/pci-sysfs.js';
import type { PciFunction } from '../../hw/bus.js';
import { findGvnic } from './kernel/find.js';

const VFIO_USER = 'vfio-user:';

export async function connectByName(name: string): Promise<PciFunction> {
  await needLinux(`Opening ${name}`);
  if (name.startsWith(VFIO_USER)) {
    const { VfioUserBus } = await import('./vfio-user.js');
    return new VfioUserBus(name.slice(VFIO_USER.length));
  }
  const node = findGvnic(new Machine(), name);
  const { KernelBus } = await import('./kernel/bus.js');
  return new KernelBus(node);
}
