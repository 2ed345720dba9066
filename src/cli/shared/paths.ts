// What the paths on the command line really name.
import { fstatSync, statSync, type BigIntStats } from 'node:fs';

const STDIN = 0;
const STDOUT = 1;

export function isStandardOutput(path: string): boolean {
  return path === '-' || same(identify(path), identify(STDOUT));
}

/** By any name or link. One socket can be both ends, and /dev/null can be anything. */
export function isSameFile(input: string, output: string): boolean {
  const found = identify(input === '-' ? STDIN : input);
  return same(found, identify(output === '-' ? STDOUT : output)) && !found?.isSocket();
}

export function fileOfWire(wire: string | undefined): string | undefined {
  return /^(?:timed-)?file:(.+)/s.exec(wire ?? '')?.[1];
}

function same(a: BigIntStats | undefined, b: BigIntStats | undefined): boolean {
  if (a === undefined || b === undefined || a.isCharacterDevice()) return false;
  // Windows gives every pipe the number 0.
  return a.dev === b.dev && a.ino === b.ino && a.ino !== 0n;
}

export function identify(file: string | number): BigIntStats | undefined {
  try {
    const options = { bigint: true } as const;
    return typeof file === 'number' ? fstatSync(file, options) : statSync(file, options);
  } catch {
    // Opening it will say what is wrong.
    return undefined;
  }
}
