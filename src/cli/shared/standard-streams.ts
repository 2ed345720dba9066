// `-` is standard input in a flag that reads, and standard output in one that writes.
import { isRedirectedToFile, writeWhole } from '../../capture/write-whole.js';
import { CommandError, UsageError } from './errors.js';
import { identify } from './paths.js';

let holder: string | undefined;

/** Gives standard output to `what`. From then on, `print` goes to standard error. */
export function claimStandardOutput(
  what: string,
  { json }: { readonly json?: boolean | undefined },
): void {
  const rival = json ? '--json' : holder;
  if (rival !== undefined)
    throw new UsageError(`${what} and ${rival} cannot both use standard output. Name a file.`);
  holder = what;
}

/** The same for bytes that would garble a terminal. */
export function claimForBytes(
  what: string,
  kind: string,
  flags: { readonly json?: boolean | undefined },
): void {
  claimStandardOutput(what, flags);
  if (process.stdout.isTTY)
    throw new UsageError(`That would write ${kind} to the terminal. Pipe it, or name a file.`);
}

/** So that a full disk is an error for traces and results too. */
export function finishShortWrites(): void {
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

export function resultStream(): NodeJS.WriteStream {
  return holder === undefined ? process.stdout : process.stderr;
}

export function outputAt(path: string): string | NodeJS.WriteStream {
  return path === '-' ? process.stdout : path;
}

export function standardInput(what: string): NodeJS.ReadStream {
  if (process.stdin.isTTY)
    throw new UsageError(`Standard input is a terminal. Pipe ${what} in, or name a file.`);
  // Node would present it as an empty stream.
  if (identify(0)?.isDirectory())
    throw new CommandError('Cannot read standard input: it is a directory. Name a file.');
  return process.stdin;
}

/** The reader has had enough, as `head` does. That ends a command, and is no failure. */
export function isClosedPipe(error: unknown): boolean {
  const { code, cause } = (error ?? {}) as NodeJS.ErrnoException;
  return code === 'EPIPE' || (cause !== undefined && isClosedPipe(cause));
}
