// Checks replay's input and output before anything is opened.
import { existsSync } from 'node:fs';
import { readsAsFilter } from '../capture/operands.js';
import { UsageError } from '../../shared/errors.js';
import { fileOfWire, isSameFile, isStandardOutput } from '../../shared/paths.js';
import { standardInput } from '../../shared/standard-streams.js';

/** Refuses input and output that cannot go together. Says whether `out` is standard output. */
export function checkFiles(
  files: readonly string[],
  { out, json, wire }: { readonly out?: string; readonly json?: boolean; readonly wire?: string },
): { toStdout: boolean } {
  if (files.includes('') || out === '') throw new UsageError('A file name cannot be empty.');
  const absent = files.filter((file) => file !== '-' && !existsSync(file)).join(' ');
  if (readsAsFilter(absent))
    throw new UsageError(`'${absent}' names no file. Give a whole filter to --filter, in quotes.`);
  const wireFile = fileOfWire(wire);
  const read = wireFile === undefined ? files : [...files, wireFile];
  if (read.includes('-')) checkStandardInput(read);
  if (out === undefined) return { toStdout: false };

  if (read.some((file) => isSameFile(file, out))) {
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
  standardInput('a capture');
}
