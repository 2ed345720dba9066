// Keeps the trace and the guest's output of each failure, in the folder that the user chose.
import { accessSync, constants, copyFileSync, existsSync, mkdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { ioError } from '../../util/io-error.js';
import { checkTraceFile } from '../trace/file.js';

export interface FailureFiles {
  readonly trace: string;
  readonly log: string;
}

/** Throws if the folder could not be made or written, so that a bad path wastes no run. */
export function checkFailureFolder(folder: string): void {
  let nearest = resolve(folder);
  while (!existsSync(nearest)) nearest = dirname(nearest);
  try {
    // The final dot makes the call fail on a file.
    accessSync(`${nearest}/.`, constants.W_OK);
  } catch (error) {
    throw ioError('write', folder, error);
  }
}

/** Copies a boot's files into `folder`, which is made only now, and returns their new paths. */
export function keepFailureFiles(from: FailureFiles, folder: string, name: string): FailureFiles {
  const stem = join(folder, name.replace('/', '.'));
  const kept = { trace: `${stem}.trace`, log: `${stem}.log` };
  try {
    mkdirSync(folder, { recursive: true });
    checkTraceFile(kept.trace);
    copyFileSync(from.trace, kept.trace);
    copyFileSync(from.log, kept.log);
  } catch (error) {
    throw ioError('write', folder, error);
  }
  return kept;
}
