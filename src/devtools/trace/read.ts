import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { getHeapStatistics } from 'node:v8';
import { GvnicError } from '../../util/errors.js';
import { ioError } from '../../util/io-error.js';
import { TraceParser } from './parser.js';
import type { TraceRecord } from './records.js';
import { TraceThinner } from './thinner.js';

/** The parsed contents of a trace file. */
export interface Trace {
  /** Every intact record, in the order of the file. */
  readonly records: readonly TraceRecord[];
  /** A description of where the trace is damaged or cut short, or undefined if it is whole. */
  readonly problem: string | undefined;
}

export const PARTIAL_TRACE_HINT =
  'Take its start with `head -c 100M FILE`, or its end with `head -n 1 FILE; tail -c 100M FILE`.';

const MIB = 1024 * 1024;
/** The size limit for a trace that is held in memory whole. */
const MAX_TRACE_BYTES = 2048 * MIB;
/** The heap is not checked below this size, since so small a trace cannot be what filled it. */
const SMALL_TRACE_BYTES = 4 * MIB;
const MAX_HEAP_SHARE = 0.75;
/** V8's limit includes its young generation, of up to this size, where no record stays for long. */
const YOUNG_BYTES = (Number.parseInt(process.versions.v8) >= 13 ? 192 : 48) * MIB;

/**
 * Reads a trace file, and resolves with `{ records, problem }`. A damaged trace still resolves,
 * with its intact records.
 *
 * Rejects with `io` if the file cannot be read. Rejects with `bad-trace` if the file is not a
 * trace, has a later format version, is larger than 2 GiB, or does not fit in the heap.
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
 * Passes each chunk of a trace file and its records to `onChunk`, and keeps nothing. Resolves with
 * a description of any damage. If `stream` is given, it is read and `path` only names it.
 */
export async function scanTrace(
  path: string,
  onChunk: (bytes: Uint8Array, records: TraceRecord[]) => void,
  stream?: AsyncIterable<Uint8Array>,
): Promise<string | undefined> {
  const parser = new TraceParser(path);
  for await (const { bytes, minFileSize } of readChunks(path, stream)) {
    // Parse before checking the size, so that a huge file of another kind is called "not a trace".
    const records = parser.push(bytes);
    if (minFileSize > MAX_TRACE_BYTES) {
      throw new GvnicError(
        'bad-trace',
        `${path} is larger than 2 GiB, the limit for a trace that is read whole. ${PARTIAL_TRACE_HINT}`,
      );
    }
    onChunk(bytes, records);
  }
  const { records, problem } = parser.end();
  onChunk(new Uint8Array(0), records);
  return problem;
}

/** Reads a trace of any length in bounded memory, and returns the chunks of a thinned copy. */
export async function thinTrace(
  path: string,
  onProgress: (bytesRead: number) => void,
  stream?: AsyncIterable<Uint8Array>,
): Promise<{ pieces: Uint8Array[]; problem: string | undefined }> {
  const thinner = new TraceThinner(path);
  let read = 0;
  for await (const { bytes } of readChunks(path, stream)) {
    thinner.push(bytes);
    onProgress((read += bytes.length));
  }
  const pieces = thinner.end();
  const parser = new TraceParser(path);
  for (const piece of pieces) parser.push(piece);
  return { pieces, problem: parser.end().problem };
}

/** Yields each chunk with a lower bound on the file's size, since a pipe's size is not known. */
async function* readChunks(
  path: string,
  stream: AsyncIterable<Uint8Array> | undefined,
): AsyncGenerator<{ bytes: Uint8Array; minFileSize: number }> {
  try {
    const size = stream ? 0 : (await stat(path)).size;
    let read = 0;
    for await (const bytes of stream ?? (createReadStream(path) as AsyncIterable<Uint8Array>)) {
      read += bytes.length;
      yield { bytes, minFileSize: Math.max(size, read) };
    }
  } catch (error) {
    throw ioError('read', path, error);
  }
}

/** Throws when the heap is nearly full, because running out of heap cannot be caught. */
function checkHeap(path: string, size: number): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (used <= Math.max(limit - YOUNG_BYTES, limit / 4) * MAX_HEAP_SHARE) return;
  throw new GvnicError(
    'bad-trace',
    `${path} does not fit in memory: the heap was nearly full after ${Math.floor(size / MIB)} MiB of it. Raise Node's --max-old-space-size, or read a part.`,
  );
}
