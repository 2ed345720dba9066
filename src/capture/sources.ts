import { ReadStream } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { isBytes } from '../util/bytes.js';
import { invalidOption } from '../util/checks.js';
import { io } from '../util/environment.js';
import { iteratorOf } from '../streams/interop.js';

/** A file or stream that supplies the bytes of a capture. */
export interface ByteSource {
  /** The size in bytes. Undefined unless the source is a regular file. */
  readonly size: number | undefined;
  /** Returns the next chunk, which is valid until the next call, or undefined at the end. */
  read(): Promise<Uint8Array | undefined>;
  close(): Promise<unknown>;
}

const CHUNK_BYTES = 256 * 1024;

export async function fileSource(path: string): Promise<ByteSource> {
  const file = await io(() => open(path, 'r'));
  const stats = await io(() => file.stat());
  return stats.isFile() ? regularFileSource(file, stats.size) : specialFileSource(file);
}

async function readChunk(file: FileHandle, buffer: Uint8Array): Promise<Uint8Array | undefined> {
  const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
  return bytesRead > 0 ? buffer.subarray(0, bytesRead) : undefined;
}

/** Reads the next chunk into a second buffer while the caller works on the last one. */
function regularFileSource(file: FileHandle, size: number): ByteSource {
  let [buffer, spare] = [new Uint8Array(CHUNK_BYTES), new Uint8Array(CHUNK_BYTES)];
  let ahead: Promise<Uint8Array | undefined> | undefined;

  async function read(): Promise<Uint8Array | undefined> {
    // If the read ahead found the end, look again, since the file may have grown meanwhile.
    const chunk = (await ahead) ?? (await readChunk(file, buffer));
    [buffer, spare] = [spare, buffer];
    ahead = chunk?.length === CHUNK_BYTES ? readChunk(file, buffer) : undefined;
    // The next call reports a failure. If no call comes, the failure does not matter.
    ahead?.catch(() => {});
    return chunk;
  }

  return { size, read: () => io(read), close: () => io(() => file.close()) };
}

/** Never reads ahead, because a read blocked on a FIFO cannot be cancelled and keeps Node alive. */
function specialFileSource(file: FileHandle): ByteSource {
  const buffer = new Uint8Array(CHUNK_BYTES);
  return { size: undefined, read: () => readChunk(file, buffer), close: () => file.close() };
}

export function streamSource(stream: AsyncIterable<Uint8Array>): ByteSource {
  if (!(Symbol.asyncIterator in Object(stream))) {
    throw invalidOption('A capture', typeof stream, 'a path or an async iterable of bytes');
  }
  const chunks = iteratorOf(stream);
  const next = async (): Promise<IteratorResult<Uint8Array>> => chunks.next();
  return {
    size: undefined,
    async read() {
      const { done, value } = await (stream instanceof ReadStream ? io(next) : next());
      if (done || isBytes(value)) return done ? undefined : value;
      throw invalidOption("A capture's chunk", typeof value, 'a Uint8Array');
    },
    close: async () => chunks.return?.(),
  };
}
