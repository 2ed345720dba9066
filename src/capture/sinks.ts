import { constants, createGzip } from 'node:zlib';
import { io } from '../util/environment.js';
import { isRedirectedToFile, writeWhole } from './write-whole.js';

/** A destination for a capture's bytes. The caller must await each call before the next. */
export interface ByteSink {
  /** Whether the written bytes stay invisible to readers until `commit`. */
  readonly atomic: boolean;
  /** How many bytes of the last write succeeded. Only some sinks can tell this after a failure. */
  readonly lastWritten?: number;
  write(bytes: Uint8Array): Promise<void>;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** Writes to a stream but never ends it: it belongs to the caller, and may be stdout. */
export function streamSink(stream: NodeJS.WritableStream): ByteSink {
  if (isRedirectedToFile(stream)) return descriptorSink(process.stdout.fd);
  // A failed write also emits an `error` event later, which crashes Node if nothing listens.
  const ignore = (): void => {};
  stream.once('error', ignore);
  return {
    atomic: false,
    write: (bytes) =>
      new Promise((resolve, reject) => {
        stream.write(bytes, (error) => (error ? reject(error) : resolve()));
      }),
    commit: async () => void stream.removeListener('error', ignore),
    discard: async () => {},
  };
}

function descriptorSink(fd: number): ByteSink {
  const sink = {
    atomic: false,
    lastWritten: 0,
    async write(bytes: Uint8Array) {
      sink.lastWritten = 0;
      writeWhole(fd, bytes, (length) => (sink.lastWritten += length));
    },
    commit: async () => {},
    discard: async () => {},
  };
  return sink;
}

/** Compresses into one gzip member, flushed at each write so a live reader sees whole packets. */
export function gzipSink(sink: ByteSink): ByteSink {
  const zlib = createGzip({ flush: constants.Z_SYNC_FLUSH, chunkSize: 128 * 1024 });
  const output: Uint8Array[] = [];
  zlib.on('data', (chunk: Uint8Array) => output.push(chunk));
  const compressAndWrite = async (compress: (done: () => void) => void): Promise<void> => {
    await io(() => new Promise<void>(compress));
    await sink.write(Buffer.concat(output.splice(0)));
  };
  return {
    atomic: sink.atomic,
    write: (bytes) => compressAndWrite((done) => zlib.write(bytes, done)),
    async commit() {
      await compressAndWrite((done) => zlib.once('end', done).end());
      await sink.commit();
    },
    discard() {
      zlib.destroy();
      return sink.discard();
    },
  };
}
