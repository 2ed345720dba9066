import { closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import type { LinuxMachine } from './pci-sysfs.js';

export interface KernelLog {
  readonly messages: readonly string[];
  /** Whether the log goes back to boot. If not, the absence of a message proves nothing. */
  readonly complete: boolean;
}

/** The device number of /dev/kmsg, 1:11. Some containers put their console at that path. */
const KMSG_DEVICE = 0x10b;
/** The buffer size for /dev/kmsg. Each read returns one record, and fails if that does not fit. */
const RECORD_BYTES = 8192;
/** Matches the kernel's own records. A priority above 7 marks a line written from user space. */
const KERNEL_RECORD = /^[0-7],(\d+),[^;]*;(.*)/gm;

/** Reads the messages still in the kernel's log. Returns none if this process may not read it. */
export function readKernelLog(machine: LinuxMachine): KernelLog {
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
