// Node turns an ignored SIGHUP back on as it starts, so nohup must be known by its other traces.
import { fstatSync, readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';

const WRITE_ONLY = 1;
const ACCESS_MODE = 3;

function field(path: string, name: string): string {
  return new RegExp(`^${name}:\\s*(\\w+)`, 'm').exec(readFileSync(path, 'latin1'))![1]!;
}

/** bash and zsh name the program that they ran. */
const wasNamed = (): boolean => basename(process.env['_'] ?? '') === 'nohup';

/** In place of a terminal, nohup gives /dev/null, opened so that it cannot be read. */
const hasItsInput = (): boolean =>
  fstatSync(0).rdev === statSync('/dev/null').rdev &&
  (Number.parseInt(field('/proc/self/fdinfo/0', 'flags'), 8) & ACCESS_MODE) === WRITE_ONLY;

/** As in `nohup ./script`. SIGHUP is the lowest bit. */
const parentIgnoresIt = (): boolean =>
  (BigInt(`0x${field(`/proc/${process.ppid}/status`, 'SigIgn')}`) & 1n) === 1n;

export const underNohup: boolean = [wasNamed, hasItsInput, parentIgnoresIt].some((sign) => {
  try {
    return sign();
  } catch {
    // Only Linux has /proc.
    return false;
  }
});
