// Where a trace may be written: in a new file, or over an earlier trace.
import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { GvnicError } from '../../util/errors.js';
import { ioError, systemError } from '../../util/io-error.js';
import { TRACE_FORMAT } from './records.js';

const SIGNATURE = `{"format":"${TRACE_FORMAT}"`;

/** Throws what opening the file would, and changes nothing. Returns whether a trace is there. */
export function checkTraceFile(path: string): boolean {
  try {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory()) throw systemError('EISDIR');
    accessSync(found ? path : dirname(path), constants.W_OK);
    if (!found?.isFile() || found.size === 0) return false;
    if (holdsTrace(path)) return true;
    throw new GvnicError(
      'io',
      `Cannot write ${path}: it holds something other than a trace. Remove it, or choose another name.`,
    );
  } catch (error) {
    throw ioError('write', path, error);
  }
}

export function openTraceFile(path: string, append: boolean): { fd: number; fresh: boolean } {
  const occupied = checkTraceFile(path);
  try {
    return { fd: openSync(path, append ? 'a' : 'w'), fresh: !(append && occupied) };
  } catch (error) {
    throw ioError('write', path, error);
  }
}

function holdsTrace(path: string): boolean {
  const start = Buffer.alloc(SIGNATURE.length);
  const fd = openSync(path, 'r');
  try {
    readSync(fd, start);
  } finally {
    closeSync(fd);
  }
  return start.toString() === SIGNATURE;
}
