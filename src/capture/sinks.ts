// Where the bytes of a capture go.
import { constants, createGzip } from 'node:zlib';
import { io } from '../util/environment.js';
import { isRedirectedToFile, writeWhole } from './write-whole.js';

/** Each call waits for the one before it. */
export interface ByteSink {
  /** Whether nothing shows until `commit`. */
  readonly atomic: boolean;
  /** How many bytes of its last write arrived, if it can tell after a failure. */
  readonly lastWritten?: number;
  write(bytes: Uint8Array): Promise<void>;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** The stream stays open: it belongs to the caller, and may be standard output. */
export function streamSink(stream: NodeJS.WritableStream): ByteSink {
  if (isRedirectedToFile(stream)) return descriptorSink(process.stdout.fd);
  // A failed write also emits its error, later, and that would crash a process with no listener.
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

/** One gzip member, flushed at each write so that a live reader sees whole packets. */
export function gzipSink(sink: ByteSink): ByteSink {
  const zlib = createGzip({ flush: constants.Z_SYNC_FLUSH, chunkSize: 128 * 1024 });
  const output: Uint8Array[] = [];
  zlib.on('data', (chunk: Uint8Array) => output.push(chunk));
  const passOn = async (compress: (done: () => void) => void): Promise<void> => {
    await io(() => new Promise<void>(compress));
    await sink.write(Buffer.concat(output.splice(0)));
  };
  return {
    atomic: sink.atomic,
    write: (bytes) => passOn((done) => zlib.write(bytes, done)),
    async commit() {
      await passOn((done) => zlib.once('end', done).end());
      await sink.commit();
    },
    discard() {
      zlib.destroy();
      return sink.discard();
    },
  };
}
