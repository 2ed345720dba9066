// Explains the failures to open or bind a device that running as root would not fix.
import { GvnicError, hasCode } from '../../../util/errors.js';
import { errnoOf, OsError } from '../../os/libc.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import { advice, remedy } from './remedies.js';

/** Returns a more helpful error than `error`, or undefined if the cause is not recognised. */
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
  // On the sysfs bus, a denial with an `OsError` can only come from mmap of a BAR, under lockdown.
  if (bus === 'sysfs' && error.cause instanceof OsError)
    return denied(`${error.message} With the VM stopped, run: ${remedy.turnOffSecureBoot}`);
  if (!machine.isRoot) return undefined;
  return denied(`${error.message.replace(/ Run as root\.$/, '')} ${advice.confinedRoot}.`);
}
