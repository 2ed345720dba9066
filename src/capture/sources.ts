import { ReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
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

/** Never reads ahead, because a read blocked on a FIFO cannot be cancelled and keeps Node alive. */
export async function fileSource(path: string): Promise<ByteSource> {
  const file = await io(() => open(path, 'r'));
  const stats = await io(() => file.stat());
  const buffer = new Uint8Array(CHUNK_BYTES);
  return {
    size: stats.isFile() ? stats.size : undefined,
    async read() {
      const read = (): Promise<{ bytesRead: number }> => file.read(buffer, 0, buffer.length, null);
      const { bytesRead } = await (stats.isFile() ? io(read) : read());
      return bytesRead > 0 ? buffer.subarray(0, bytesRead) : undefined;
    },
    close: () => (stats.isFile() ? io(() => file.close()) : file.close()),
  };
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
