import { closeSync, openSync, readSync } from 'node:fs';
import { pageSize } from './libc.js';

const FRAME_NUMBER = (1n << 55n) - 1n;

/** The physical address of each pointer, or 0 where the kernel hides it: that takes CAP_SYS_ADMIN. */
export function physicalAddresses(pointers: readonly bigint[]): number[] {
  const size = BigInt(pageSize());
  const entry = Buffer.alloc(8);
  const fd = openSync('/proc/self/pagemap', 'r');
  try {
    return pointers.map((pointer) => {
      readSync(fd, entry, 0, entry.length, (pointer / size) * 8n);
      return Number((entry.readBigUInt64LE() & FRAME_NUMBER) * size);
    });
  } finally {
    closeSync(fd);
  }
}
