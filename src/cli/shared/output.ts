// Results go to standard output. Notes and progress go to standard error.
import { CommandError } from './errors.js';
import { isClosedPipe, resultStream } from './standard-streams.js';

type Rates = { packetsPerSecond: number; bitsPerSecond: number };

const PROGRESS_MS = 200;
const CLEAR_LINE = '\r\x1b[K';
/** Control characters other than tab and newline, and Unicode's text direction controls. */
const CONTROL_CHARACTERS = /[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Prints a result. A closed pipe, as after `| head`, is ignored and leaves the exit code alone. */
export async function print(text: string): Promise<void> {
  const error = await writeLine(resultStream(), text);
  if (error && !isClosedPipe(error)) throw cannotWrite(error);
}

/** Prints data after `claimStdout`. It rejects on a closed pipe too, so that the caller stops. */
export async function printData(text: string): Promise<void> {
  const error = await writeLine(process.stdout, text);
  if (error) throw cannotWrite(error);
}

function cannotWrite(cause: Error): CommandError {
  return new CommandError(`Cannot write standard output: ${cause.message}.`, { cause });
}

export function printJson(value: unknown): Promise<void> {
  return print(JSON.stringify(value));
}

export async function printNote(text: string): Promise<void> {
  await writeLine(process.stderr, text);
}

/** Keeps one line of progress up to date, on a terminal only. Returns a function that erases it. */
export function showProgress(describe: () => string): () => void {
  const { stderr } = process;
  if (!stderr.isTTY) return () => {};
  // Cut the line to fit, since a wrapped line cannot be erased. Some terminals report no width.
  const draw = (): void =>
    void stderr.write(CLEAR_LINE + escapeControls(describe()).slice(0, (stderr.columns || 80) - 1));
  const timer = setInterval(draw, PROGRESS_MS).unref();
  draw();
  return () => {
    clearInterval(timer);
    stderr.write(CLEAR_LINE);
  };
}

/** Formats 1234567 as "1,234,567". */
export function formatCount(value: number): string {
  return value.toLocaleString('en-US');
}

/** Formats a rate as "1,200 packets/s, 14.5 Mbit/s". */
export function describeRate(packets: number, bytes: number, seconds: number): string {
  const { packetsPerSecond, bitsPerSecond } = ratesOf(packets, bytes, seconds);
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bitsPerSecond)) / 3));
  const bits = (bitsPerSecond / 1000 ** power).toFixed(power === 0 ? 0 : 1);
  return `${formatCount(packetsPerSecond)} packets/s, ${bits} ${['', 'k', 'M', 'G'][power]}bit/s`;
}

/** Returns the rates for `--json`. Bits count whole frames, with no FCS, preamble or gap. */
export function ratesOf(packets: number, bytes: number, seconds: number): Rates {
  const perSecond = (amount: number): number =>
    seconds > 0 ? Number((amount / seconds).toFixed(amount < 10 * seconds ? 2 : 0)) : 0;
  return { packetsPerSecond: perSecond(packets), bitsPerSecond: perSecond(8 * bytes) };
}

function writeLine(
  stream: NodeJS.WriteStream,
  text: string,
): Promise<NodeJS.ErrnoException | null | undefined> {
  return new Promise((resolve) => stream.write(`${escapeControls(text)}\n`, resolve));
}

/** Escapes control codes, so that text from a file cannot drive the terminal. JSON stays valid. */
function escapeControls(text: string): string {
  return text.replaceAll(
    CONTROL_CHARACTERS,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Quotes text for a command that the user will paste, so that the shell takes it as it is. */
export function shellQuote(text: string): string {
  return /^[\w./:=@+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Lines up rows of cells. */
export function formatColumns(rows: readonly (readonly string[])[]): string {
  const width = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(width(column)))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
