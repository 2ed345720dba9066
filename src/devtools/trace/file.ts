// Where a trace may be written: in a new file, or over an earlier trace.
import {
  accessSync,
  closeSync,
  constants,
  createWriteStream,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  statSync,
  writeFileSync,
  type WriteStream,
} from 'node:fs';
import { dirname } from 'node:path';
import { Writable } from 'node:stream';
import { GvnicError, toError } from '../../util/errors.js';
import { ioError, systemError } from '../../util/io-error.js';
import { HEADER_LINE, TRACE_FORMAT } from './records.js';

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

/** A stream that is ready for records. A failure to write, even the header, is its error. */
export function openTraceFile(path: string, append: boolean): WriteStream {
  const extending = checkTraceFile(path) && append;
  let fd: number;
  try {
    fd = openSync(path, append ? 'a' : 'w');
  } catch (error) {
    throw ioError('write', path, error);
  }
  const file = createWriteStream('', { fd });
  try {
    // What is there may end in the middle of a line.
    if (extending) file.write('\n');
    else if (fstatSync(fd).isFile()) writeHeader(fd);
    else file.write(HEADER_LINE);
  } catch (error) {
    file.destroy(toError(error));
  }
  return file;
}

/** Ending what this returns leaves `stream` open: it may be standard output. */
export function lendTraceStream(stream: NodeJS.WritableStream, append: boolean): Writable {
  const lent = new Writable({ write: (chunk: Buffer, _, done) => void stream.write(chunk, done) });
  // A failed write also emits its error, which would crash a process with no listener.
  const ignore = (): void => {};
  stream.once('error', ignore);
  lent.once('finish', () => stream.removeListener('error', ignore));
  if (!append) lent.write(HEADER_LINE);
  return lent;
}

/** At once, so that the file is a trace however soon the process dies. */
function writeHeader(fd: number): void {
  try {
    writeFileSync(fd, HEADER_LINE);
  } catch (error) {
    // Half a header would look like some other file, which the next run refuses to replace.
    ftruncateSync(fd);
    throw error;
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
