import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { getHeapStatistics } from 'node:v8';
import { GvnicError } from '../../util/errors.js';
import { ioError } from '../../util/io-error.js';
import { TraceParser } from './parser.js';
import type { TraceRecord } from './records.js';
import { TraceThinner } from './thinner.js';

/** What a trace file holds. */
export interface Trace {
  readonly records: readonly TraceRecord[];
  /** For a trace that is damaged or cut short: where, in words. `records` has all the rest. */
  readonly problem: string | undefined;
}

export const OPEN_A_PART =
  'Take its start with `head -c 100M FILE`, or its end with `head -n 1 FILE; tail -c 100M FILE`.';

const MIB = 1024 * 1024;
/** Whoever reads a trace holds all of it in memory. */
const MAX_TRACE_BYTES = 2048 * MIB;
/** A smaller trace is not what filled the heap. */
const SMALL_TRACE_BYTES = 4 * MIB;
const MAX_HEAP_SHARE = 0.75;

/**
 * Reads a trace. Rejects with `bad-trace` if the file is none, is of a later version, or is larger
 * than 2 GiB or than the heap can hold.
 */
export async function readTrace(path: string): Promise<Trace> {
  const pieces: TraceRecord[][] = [];
  let size = 0;
  const problem = await scanTrace(path, (bytes, records) => {
    pieces.push(records);
    size += bytes.length;
    if (size > SMALL_TRACE_BYTES) checkHeap(path, size);
  });
  return { records: pieces.flat(), problem };
}

/**
 * Shows `onPiece` the file as it is read, and keeps nothing. Resolves with the trace's problem.
 * With a `stream`, `path` is only its name.
 */
export async function scanTrace(
  path: string,
  onPiece: (bytes: Uint8Array, records: TraceRecord[]) => void,
  stream?: AsyncIterable<Uint8Array>,
): Promise<string | undefined> {
  const parser = new TraceParser(path);
  for await (const { bytes, atLeast } of piecesOf(path, stream)) {
    // This comes first, for a large file that is no trace at all.
    const records = parser.push(bytes);
    if (atLeast > MAX_TRACE_BYTES) {
      throw new GvnicError(
        'bad-trace',
        `${path} is larger than 2 GiB, the limit for a trace that is read whole. ${OPEN_A_PART}`,
      );
    }
    onPiece(bytes, records);
  }
  const { records, problem } = parser.end();
  onPiece(new Uint8Array(0), records);
  return problem;
}

/** Reads a trace of any length, in bounded memory, as the pieces of one that fits. */
export async function thinTrace(
  path: string,
  onProgress: (bytesRead: number) => void,
  stream?: AsyncIterable<Uint8Array>,
): Promise<{ pieces: Uint8Array[]; problem: string | undefined }> {
  const thinner = new TraceThinner(path);
  let read = 0;
  for await (const { bytes } of piecesOf(path, stream)) {
    thinner.push(bytes);
    onProgress((read += bytes.length));
  }
  const pieces = thinner.end();
  const parser = new TraceParser(path);
  for (const piece of pieces) parser.push(piece);
  return { pieces, problem: parser.end().problem };
}

/** Each piece comes with the least size that the file can have. A pipe's is known only as it is read. */
async function* piecesOf(
  path: string,
  stream: AsyncIterable<Uint8Array> | undefined,
): AsyncGenerator<{ bytes: Uint8Array; atLeast: number }> {
  try {
    const size = stream ? 0 : (await stat(path)).size;
    let read = 0;
    for await (const bytes of stream ?? (createReadStream(path) as AsyncIterable<Uint8Array>)) {
      read += bytes.length;
      yield { bytes, atLeast: Math.max(size, read) };
    }
  } catch (error) {
    throw ioError('read', path, error);
  }
}

/** Running out of heap cannot be caught, so it has to be seen coming. */
function checkHeap(path: string, size: number): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (used <= limit * MAX_HEAP_SHARE) return;
  throw new GvnicError(
    'bad-trace',
    `${path} does not fit in memory: the heap was nearly full after ${Math.floor(size / MIB)} MiB of it. Raise Node's --max-old-space-size, or read a part.`,
  );
}
