// Where the bytes of a capture go.
import { constants, createGzip } from 'node:zlib';

/** Each call waits for the one before it. */
export interface ByteSink {
  /** Whether nothing shows until `commit`. */
  readonly atomic: boolean;
  write(bytes: Uint8Array): Promise<void>;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** The stream stays open: it belongs to the caller, and may be standard output. */
export function streamSink(stream: NodeJS.WritableStream): ByteSink {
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

/** One gzip member, flushed at each write so that a live reader sees whole packets. */
export function gzipSink(sink: ByteSink): ByteSink {
  const zlib = createGzip({ flush: constants.Z_SYNC_FLUSH, chunkSize: 128 * 1024 });
  const output: Uint8Array[] = [];
  zlib.on('data', (chunk: Uint8Array) => output.push(chunk));
  const passOn = async (compress: (done: () => void) => void): Promise<void> => {
    await new Promise<void>(compress);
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
