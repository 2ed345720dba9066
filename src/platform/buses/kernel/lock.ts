import { GvnicError } from '../../../util/errors.js';
import { flock, WOULD_BLOCK } from '../../os/libc.js';
import type { PciNode } from '../../os/pci-sysfs.js';
import type { UndoStack } from './parts.js';

const LOCK_EX = 2;
const LOCK_NB = 4;

/** Locks the device's sysfs config file. All users see that file, and process exit unlocks it. */
export function lockDevice(node: PciNode, undo: UndoStack): void {
  const fd = undo.open(node.path('config'), 'r', 'Run as root.');
  if (!tryLock(fd)) throw deviceBusyError(node);
}

/** Takes an exclusive flock. It lasts as long as the descriptor or a mapping made through it. */
export function tryLock(fd: number): boolean {
  return flock(fd, LOCK_EX | LOCK_NB) !== WOULD_BLOCK;
}

export function deviceBusyError({ address }: PciNode): GvnicError {
  return new GvnicError(
    'busy',
    `${address} is open in another program, or in this one. Close it there first.`,
  );
}
