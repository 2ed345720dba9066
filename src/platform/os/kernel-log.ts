import { closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import type { Machine } from './pci-sysfs.js';

export interface KernelLog {
  readonly messages: readonly string[];
  /** Whether it goes back to the boot. Only then does a missing message mean anything. */
  readonly complete: boolean;
}

/** Character device 1:11. Some containers put their console at its path. */
const KMSG_DEVICE = 0x10b;
/** A read gives one record, and fails if that does not fit. */
const RECORD_BYTES = 8192;
/** A priority above 7 marks a line that a program wrote. */
const KERNEL_RECORD = /^[0-7],(\d+),[^;]*;(.*)/gm;

/** What the kernel has logged and still holds. Empty for a process that may not read it. */
export function readKernelLog(machine: Machine): KernelLog {
  const records = [...readAvailable(machine.path('dev/kmsg')).matchAll(KERNEL_RECORD)];
  return { messages: records.map((record) => record[2]!), complete: records[0]?.[1] === '0' };
}

function readAvailable(path: string): string {
  const buffer = Buffer.alloc(RECORD_BYTES);
  let text = '';
  let fd: number | undefined;
  try {
    const stats = statSync(path);
    if (!stats.isFile() && stats.rdev !== KMSG_DEVICE) return '';
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    for (let count; (count = readSync(fd, buffer)) > 0;)
      text += buffer.toString('latin1', 0, count);
  } catch {
    // The log has no end of file: EAGAIN follows its last record.
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  return text;
}
