// Why the kernel kept a process from a device, when being root is not the answer.
import { GvnicError, hasCode } from '../../../util/errors.js';
import { errnoOf, OsError } from '../../os/libc.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { advice, remedy } from './remedies.js';

/** A better error than the one that opening or binding the device ended in, if there is one. */
export function explainDenial(node: PciNode, error: unknown): GvnicError | undefined {
  const { machine, address, bus } = node;
  const options = { cause: error };
  if (errnoOf(error) === 'ENOENT' && node.lacksVfioFiles) {
    const message = `${address} is bound to vfio-pci, but /dev/vfio/vfio or ${node.groupFile} is missing. ${advice.containerVfio}.`;
    return new GvnicError('io', message, options);
  }
  if (!hasCode(error, 'permission')) return undefined;
  const denied = (message: string): GvnicError => new GvnicError('permission', message, options);
  if (errnoOf(error.cause) === 'EROFS') {
    return denied(
      `Cannot use ${address}: /sys is mounted read-only. ${advice.containerPrivileges}. Elsewhere, run: ${remedy.remountSysfs}`,
    );
  }
  // On this bus, the only call that fails so is the mapping of a BAR.
  if (bus === 'sysfs' && error.cause instanceof OsError)
    return denied(`${error.message} With the VM stopped, run: ${remedy.turnOffSecureBoot}`);
  if (!machine.isRoot) return undefined;
  return denied(`${error.message.replace(/ Run as root\.$/, '')} ${advice.confinedRoot}.`);
}
