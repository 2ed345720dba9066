import type { PacketBatch } from './formats/encoder.js';
import type { ByteSink } from './sinks.js';

/** A destination for batches of packets. The caller must await each call before the next. */
export interface CaptureOutput {
  /** The number of packets that a reader of the capture would find now. */
  readonly written: number;
  readonly expired?: number;
  readonly paths: readonly string[];
  /** Whether packets already written are kept even if the capture is discarded or fails. */
  readonly live: boolean;
  write(batch: PacketBatch): Promise<void>;
  /** Finishes the current file. Only a rotating output has this method. */
  rotate?(): Promise<void>;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

/** The file header and compression, which are the same for every file of a capture. */
export interface FileSettings {
  readonly header: Uint8Array;
  readonly gzip: boolean;
}

/** Writes to one `ByteSink`: a stream, a FIFO, a device, or a file that appears on commit. */
export class SinkOutput implements CaptureOutput {
  readonly live = false;

  readonly #sink: ByteSink;
  readonly #paths: readonly string[];
  /** The file header, until it goes out with the first batch. */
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

  async write(batch: PacketBatch): Promise<void> {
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
