import { createReadStream } from 'node:fs';
import { ioError } from '../../util/io-error.js';
import { TraceParser } from './parser.js';
import type { TraceRecord } from './records.js';

/** What a trace file holds. */
export interface Trace {
  readonly records: readonly TraceRecord[];
  /** For a trace that is damaged or cut short: where, in words. `records` has all the rest. */
  readonly problem: string | undefined;
}

/** Reads a trace. Rejects with `bad-trace` if the file is none, or is of a later version. */
export function readTrace(path: string): Promise<Trace> {
  return scanTrace(path, () => {});
}

/** The same, and `onBytes` sees the file as it is read. */
export async function scanTrace(
  path: string,
  onBytes: (bytes: Uint8Array) => void,
): Promise<Trace> {
  const parser = new TraceParser(path);
  const pieces: TraceRecord[][] = [];
  try {
    for await (const bytes of createReadStream(path) as AsyncIterable<Uint8Array>) {
      pieces.push(parser.push(bytes));
      onBytes(bytes);
    }
  } catch (error) {
    throw ioError('read', path, error);
  }
  const { records, problem } = parser.end();
  return { records: [...pieces, records].flat(), problem };
}
