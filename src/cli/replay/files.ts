// What the paths on the command line really name, checked before anything is opened.
import { fstatSync, statSync, type BigIntStats } from 'node:fs';
import { CommandError, UsageError } from '../errors.js';

const STDIN = 0;
const STDOUT = 1;

/** Refuses input and output that cannot go together. Says whether `out` is standard output. */
export function checkFiles(
  files: readonly string[],
  { out, json, wire }: { readonly out?: string; readonly json?: boolean; readonly wire?: string },
): { toStdout: boolean } {
  if (files.includes('') || out === '') throw new UsageError('A file name cannot be empty.');
  const wireFile = /^(?:timed-)?file:(.+)/s.exec(wire ?? '')?.slice(1) ?? [];
  const read = [...files, ...wireFile];
  if (read.includes('-')) checkStandardInput(read);
  if (out === undefined) return { toStdout: false };

  const output = identify(out === '-' ? STDOUT : out);
  // One socket can be both ends, and /dev/null can be anything.
  const inputs = read.map((file) => identify(file === '-' ? STDIN : file));
  if (inputs.some((input) => same(input, output) && !input?.isSocket())) {
    throw new UsageError(
      '--out is the same file as the input, which it would overwrite. Name another.',
    );
  }
  const toStdout = isStandardOutput(out);
  if (toStdout && json) {
    throw new UsageError('--out and --json cannot both use standard output. Give --out a file.');
  }
  if (toStdout && process.stdout.isTTY) {
    throw new UsageError('--out would write a capture to the terminal. Pipe it, or name a file.');
  }
  return { toStdout };
}

function checkStandardInput(files: readonly string[]): void {
  if (files.indexOf('-') !== files.lastIndexOf('-')) {
    throw new UsageError('Standard input can be read only once. To repeat it, use --loop.');
  }
  if (process.stdin.isTTY) {
    throw new UsageError('Standard input is a terminal. Pipe a capture in, or name a file.');
  }
  // Node would present it as an empty stream.
  if (identify(STDIN)?.isDirectory()) {
    throw new CommandError('Cannot read standard input: it is a directory. Name a file.');
  }
}

export function isStandardOutput(path: string): boolean {
  return path === '-' || same(identify(path), identify(STDOUT));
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
