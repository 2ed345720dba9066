import { GvnicError } from '../util/errors.js';
import { isGzip, SIGNATURE_BYTES } from './formats/signatures.js';
import { gunzip } from './gunzip.js';
import { ioError } from '../util/io-error.js';
import type { ByteSource } from './sources.js';

/** Reads a source and inflates it if it is gzip. Closing or aborting rejects a pending read. */
export class ByteStream {
  /** The bytes read from the source so far, counted before decompression. */
  bytesRead = 0;
  gzipTruncated = false;

  readonly #source: ByteSource;
  readonly #name: string;
  readonly #signal: AbortSignal | undefined;
  readonly #chunks = this.#inflatedChunks();
  /** Rejects the pending `read`. Undefined when no read is pending. */
  #rejectRead: ((error: Error) => void) | undefined;
  #stopError: Error | undefined;
  #closing: Promise<unknown> | undefined;

  constructor(source: ByteSource, name: string, signal: AbortSignal | undefined) {
    this.#source = source;
    this.#name = name;
    this.#signal = signal;
    if (signal?.aborted) this.#abort();
    else signal?.addEventListener('abort', this.#abort);
  }

  /** Returns the next chunk, which is valid until the next call, or undefined at the end. */
  read(): Promise<Uint8Array | undefined> {
    return new Promise((resolve, reject) => {
      if (this.#stopError) throw this.#stopError;
      this.#rejectRead = reject;
      this.#chunks
        .next()
        .finally(() => (this.#rejectRead = undefined))
        .then(
          ({ value }) => resolve(value),
          (error: unknown) => reject(ioError('read', this.#name, error)),
        );
    });
  }

  async close(): Promise<void> {
    this.#signal?.removeEventListener('abort', this.#abort);
    this.#stop(new GvnicError('closed', `${this.#name} has been closed.`));
    this.#closing ??= Promise.allSettled([this.#chunks.return(undefined), this.#source.close()]);
    // Do not wait if a read is pending: the close queues behind it, and a pipe may idle for ever.
    if (this.#rejectRead === undefined) await this.#closing;
  }

  readonly #abort = (): void => {
    const cause: unknown = this.#signal?.reason;
    this.#stop(new GvnicError('aborted', `Reading ${this.#name} was aborted.`, { cause }));
  };

  #stop(error: Error): void {
    this.#stopError ??= error;
    this.#rejectRead?.(this.#stopError);
  }

  async *#inflatedChunks(): AsyncGenerator<Uint8Array, undefined> {
    let start: Uint8Array = new Uint8Array(0);
    while (start.length < SIGNATURE_BYTES) {
      const chunk = await this.#readSource();
      if (chunk === undefined) break;
      start = Buffer.concat([start, chunk]);
    }
    const raw = this.#rawChunks(start);
    if (!isGzip(start)) yield* raw;
    else this.gzipTruncated = (yield* gunzip(raw, this.#name)) === 'truncated';
  }

  async *#rawChunks(start: Uint8Array): AsyncGenerator<Uint8Array> {
    for (let chunk: Uint8Array | undefined = start; chunk; chunk = await this.#readSource()) {
      yield chunk;
    }
  }

  async #readSource(): Promise<Uint8Array | undefined> {
    const chunk = await this.#source.read();
    this.bytesRead += chunk?.length ?? 0;
    return chunk;
  }
}
