// Loaded only when a device is opened by name, since all of it needs Node.
import { GvnicError } from '../../base/errors.js';
import { needLinux } from '../../os/load.js';
import type { PciFunction } from '../bus.js';

const VFIO_USER = 'vfio-user:';

export async function connectByName(name: string): Promise<PciFunction> {
  if (!name.startsWith(VFIO_USER)) {
    throw new GvnicError(
      'no-device',
      `'${name}' names no device. Give vfio-user:PATH, or a model.`,
    );
  }
  await needLinux('A vfio-user device');
  const { VfioUserBus } = await import('./vfio-user.js');
  return new VfioUserBus(name.slice(VFIO_USER.length));
}
