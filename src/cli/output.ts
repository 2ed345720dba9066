// Results go to standard output. Notes and progress go to standard error.
import { CommandError } from './errors.js';

const PROGRESS_MS = 200;
const CLEAR_LINE = '\r\x1b[K';

export async function print(text: string): Promise<void> {
  const error = await writeLine(process.stdout, text);
  if (!error) return;
  const why =
    error.code === 'EPIPE' ? 'the program that was reading it closed the pipe' : error.message;
  throw new CommandError(`Cannot write standard output: ${why}.`);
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
  // A line that wraps cannot be erased. Some terminals do not know their width.
  const draw = (): void =>
    void stderr.write(CLEAR_LINE + describe().slice(0, (stderr.columns || 80) - 1));
  const timer = setInterval(draw, PROGRESS_MS).unref();
  draw();
  return () => {
    clearInterval(timer);
    stderr.write(CLEAR_LINE);
  };
}

/** 1234567 as "1,234,567". */
export function count(value: number): string {
  return value.toLocaleString('en-US');
}

function writeLine(
  stream: NodeJS.WriteStream,
  text: string,
): Promise<NodeJS.ErrnoException | null | undefined> {
  return new Promise((resolve) => stream.write(`${text}\n`, resolve));
}

/** Quotes text for a command that the user will paste, so that the shell takes it as it is. */
export function shellWord(text: string): string {
  return /^[\w./:=@+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Lines up rows of cells. */
export function columns(rows: readonly (readonly string[])[]): string {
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
