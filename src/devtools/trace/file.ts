// Opens the destination of a trace. An earlier trace may be overwritten, but no other file may.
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

/** Throws if no trace may be written to `path`. Returns whether `path` already holds a trace. */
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

/** Opens a trace file for records. Any failed write, even the header's, is an error event. */
export function openTraceFile(path: string, append: boolean): WriteStream {
  const isAppendingToTrace = checkTraceFile(path) && append;
  let fd: number;
  try {
    fd = openSync(path, append ? 'a' : 'w');
  } catch (error) {
    throw ioError('write', path, error);
  }
  const file = createWriteStream('', { fd });
  try {
    // The existing trace may have been cut off in the middle of a line.
    if (isAppendingToTrace) file.write('\n');
    else if (fstatSync(fd).isFile()) writeHeader(fd);
    else file.write(HEADER_LINE);
  } catch (error) {
    file.destroy(toError(error));
  }
  return file;
}

/** Wraps `stream`, which may be standard output, so that ending the trace leaves it open. */
export function wrapTraceStream(stream: NodeJS.WritableStream, append: boolean): Writable {
  const wrapper = new Writable({
    write: (chunk: Buffer, _, done) => void stream.write(chunk, done),
  });
  // A failed write also emits its error, which would crash a process with no listener.
  const ignore = (): void => {};
  stream.once('error', ignore);
  wrapper.once('finish', () => stream.removeListener('error', ignore));
  if (!append) wrapper.write(HEADER_LINE);
  return wrapper;
}

/** Writes synchronously, so that the file is a valid trace however soon the process dies. */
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
