// `-` is standard input in a flag that reads, and standard output in one that writes.
import { isRedirectedToFile, writeWhole } from '../../capture/write-whole.js';
import { CommandError, UsageError } from './errors.js';
import { tryStat } from './paths.js';

let stdoutOwner: string | undefined;

/** Reserves standard output for `what`, such as a flag. `print` then goes to standard error. */
export function claimStdout(what: string, json?: boolean): void {
  const otherOwner = json ? '--json' : stdoutOwner;
  if (otherOwner !== undefined)
    throw new UsageError(`${what} and ${otherOwner} cannot both use standard output. Name a file.`);
  stdoutOwner = what;
}

/** Like `claimStdout`, but also refuses a terminal, which binary data would garble. */
export function claimStdoutForBinary(what: string, kind: string, json?: boolean): void {
  claimStdout(what, json);
  if (process.stdout.isTTY)
    throw new UsageError(`That would write ${kind} to the terminal. Pipe it, or name a file.`);
}

/** Node ignores a short write to a redirected stdout. Retrying makes a full disk an error. */
export function retryShortWrites(): void {
  if (!isRedirectedToFile(process.stdout)) return;
  process.stdout._write = (chunk: Uint8Array, _encoding, done) => {
    try {
      writeWhole(process.stdout.fd, chunk);
    } catch (error) {
      return done(error as Error);
    }
    return done();
  };
}

/** Returns the stream for results: standard output, unless `claimStdout` has reserved it. */
export function resultStream(): NodeJS.WriteStream {
  return stdoutOwner === undefined ? process.stdout : process.stderr;
}

export function pathOrStdout(path: string): string | NodeJS.WriteStream {
  return path === '-' ? process.stdout : path;
}

export function standardInput(what: string): NodeJS.ReadStream {
  if (process.stdin.isTTY)
    throw new UsageError(`Standard input is a terminal. Pipe ${what} in, or name a file.`);
  // Node would present a directory as an empty stream.
  if (tryStat(0)?.isDirectory())
    throw new CommandError('Cannot read standard input: it is a directory. Name a file.');
  return process.stdin;
}

/** Whether the pipe's reader has exited, as `head` does. That ends a command without failing it. */
export function isClosedPipe(error: unknown): boolean {
  const { code, cause } = (error ?? {}) as NodeJS.ErrnoException;
  return code === 'EPIPE' || (cause !== undefined && isClosedPipe(cause));
}
