import type { Batch } from './formats/encoder.js';
import type { ByteSink } from './sinks.js';

/** Where the packets of a capture go. Each call waits for the one before it. */
export interface Output {
  /** Packets that a reader would find now. */
  readonly written: number;
  readonly expired?: number;
  readonly paths: readonly string[];
  /** Whether what was written stays, however the capture ends. */
  readonly live: boolean;
  write(batch: Batch): Promise<void>;
  /** Finishes the current file of several. */
  rotate?(): Promise<void>;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** What is the same in each file of a capture. */
export interface Framing {
  readonly header: Uint8Array;
  readonly gzip: boolean;
}

/** A capture in one run of bytes: a stream, a FIFO, a device, or a file that appears at the end. */
export class SinkOutput implements Output {
  readonly live = false;

  readonly #sink: ByteSink;
  readonly #paths: readonly string[];
  /** Until it has been sent. */
  #header: Uint8Array | undefined;
  #visible: boolean;
  #packets = 0;

  constructor(sink: ByteSink, header: Uint8Array, paths: readonly string[]) {
    this.#sink = sink;
    this.#header = header;
    this.#paths = paths;
    this.#visible = !sink.atomic;
  }

  get written(): number {
    return this.#visible ? this.#packets : 0;
  }

  get paths(): readonly string[] {
    return this.#visible ? this.#paths : [];
  }

  async write(batch: Batch): Promise<void> {
    const bytes = this.#header ? Buffer.concat([this.#header, batch.bytes]) : batch.bytes;
    this.#header = undefined;
    try {
      if (bytes.length > 0) await this.#sink.write(bytes);
    } catch (error) {
      const arrived = (this.#sink.lastWritten ?? 0) - (bytes.length - batch.bytes.length);
      this.#packets += batch.ends.filter((end) => end <= arrived).length;
      throw error;
    }
    this.#packets += batch.ends.length;
  }

  async commit(): Promise<void> {
    await this.#sink.commit();
    this.#visible = true;
  }

  discard(): Promise<void> {
    return this.#sink.discard();
  }
}
