// Tells whether two paths on the command line name the same file.
import { fstatSync, statSync, type BigIntStats } from 'node:fs';

const STDIN = 0;
const STDOUT = 1;

export function isStandardOutput(path: string): boolean {
  return path === '-' || isSameInode(tryStat(path), tryStat(STDOUT));
}

/**
 * Whether writing `output` would overwrite `input`, even through a link. Sockets and character
 * devices, such as /dev/null, never count: they can safely be both input and output.
 */
export function isSameFile(input: string, output: string): boolean {
  const found = tryStat(input === '-' ? STDIN : input);
  return isSameInode(found, tryStat(output === '-' ? STDOUT : output)) && !found?.isSocket();
}

export function fileOfWire(wire: string | undefined): string | undefined {
  return /^(?:timed-)?file:(.+)/s.exec(wire ?? '')?.[1];
}

function isSameInode(a: BigIntStats | undefined, b: BigIntStats | undefined): boolean {
  if (a === undefined || b === undefined || a.isCharacterDevice()) return false;
  // Windows gives every pipe the inode number 0.
  return a.dev === b.dev && a.ino === b.ino && a.ino !== 0n;
}

export function tryStat(file: string | number): BigIntStats | undefined {
  try {
    const options = { bigint: true } as const;
    return typeof file === 'number' ? fstatSync(file, options) : statSync(file, options);
  } catch {
    // The error is reported later, when the file is opened.
    return undefined;
  }
}
