import { GvnicError } from '../util/errors.js';
import { isGzip, SIGNATURE_BYTES } from './formats/signatures.js';
import { gunzip } from './gunzip.js';
import { ioError } from '../util/io-error.js';
import type { ByteSource } from './sources.js';

/** The bytes of a source, inflated if they are gzip. A wait for them can be cut short. */
export class ByteStream {
  /** Before inflation. */
  bytesRead = 0;
  gzipTruncated = false;

  readonly #source: ByteSource;
  readonly #name: string;
  readonly #signal: AbortSignal | undefined;
  readonly #chunks = this.#inflated();
  /** Present while a read is waiting. */
  #interrupt: ((error: Error) => void) | undefined;
  #stopped: Error | undefined;
  #closing: Promise<unknown> | undefined;

  constructor(source: ByteSource, name: string, signal: AbortSignal | undefined) {
    this.#source = source;
    this.#name = name;
    this.#signal = signal;
    if (signal?.aborted) this.#abort();
    else signal?.addEventListener('abort', this.#abort);
  }

  /** The next chunk, valid until the next call, or nothing at the end. */
  read(): Promise<Uint8Array | undefined> {
    return new Promise((resolve, reject) => {
      if (this.#stopped) throw this.#stopped;
      this.#interrupt = reject;
      this.#chunks
        .next()
        .finally(() => (this.#interrupt = undefined))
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
    // Closing queues behind a waiting read, and a pipe may stay idle for ever.
    if (this.#interrupt === undefined) await this.#closing;
  }

  readonly #abort = (): void => {
    const cause: unknown = this.#signal?.reason;
    this.#stop(new GvnicError('aborted', `Reading ${this.#name} was aborted.`, { cause }));
  };

  #stop(error: Error): void {
    this.#stopped ??= error;
    this.#interrupt?.(this.#stopped);
  }

  async *#inflated(): AsyncGenerator<Uint8Array, undefined> {
    let start: Uint8Array = new Uint8Array(0);
    while (start.length < SIGNATURE_BYTES) {
      const chunk = await this.#readSource();
      if (chunk === undefined) break;
      start = Buffer.concat([start, chunk]);
    }
    const raw = this.#raw(start);
    if (!isGzip(start)) yield* raw;
    else this.gzipTruncated = (yield* gunzip(raw, this.#name)) === 'truncated';
  }

  async *#raw(start: Uint8Array): AsyncGenerator<Uint8Array> {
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
