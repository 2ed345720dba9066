import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { CaptureEncoder } from './formats/encoder.js';
import { captureFormats, MAX_PACKET_BYTES, type CaptureFormat } from './formats/record.js';
import { fileSink } from './file-sink.js';
import { ioError } from '../../util/io-error.js';
import type { CapturedFrame } from './reader.js';
import { gzipSink, streamSink, type ByteSink } from './sinks.js';
import { timeNow } from './time.js';

/** For `createCapture`. */
export interface CreateCaptureOptions {
  /** Default: `pcapng` for a path that ends in `.pcapng` or `.pcapng.gz`, or else `pcap`. */
  readonly format?: CaptureFormat | undefined;
  /** Default: whether the path ends in `.gz`. */
  readonly gzip?: boolean | undefined;
  /** What errors call the capture. Default: its path, or "the stream". */
  readonly name?: string | undefined;
}

export type WritableFrame = Uint8Array | (Pick<CapturedFrame, 'data'> & Partial<CapturedFrame>);

/** A capture that is being written. */
export interface CaptureWriter {
  /**
   * Adds a copy of an Ethernet frame, at its own time or else the time now. Await it, and a slow
   * destination holds you back. A failure to write rejects a later call, or `close`.
   */
  write(frame: WritableFrame): Promise<void>;
  /** Finishes the capture. Only now does a file appear, or replace the one that was there. */
  close(): Promise<void>;
  /** Gives up, and leaves the path as it was. Does nothing after `close`. */
  discard(): Promise<void>;
}

const BATCH_BYTES = 256 * 1024;
/** How long a frame waits for others to share its write, which a live reader sees as delay. */
const BATCH_MS = 50;

/**
 * Starts a capture of Ethernet frames, in a file or on a stream. A stream is left open. Its reader
 * sees the file's header, and then each frame, within about 50 ms.
 *
 * @example
 * const capture = await createCapture('received.pcapng');
 * for await (const packet of nic) await capture.write(packet);
 * await capture.close();
 */
export async function createCapture(
  to: string | NodeJS.WritableStream,
  options: CreateCaptureOptions = {},
): Promise<CaptureWriter> {
  checkKeys('createCapture', options, ['format', 'gzip', 'name']);
  if (typeof to !== 'string' && typeof (to as Partial<typeof to> | null)?.write !== 'function') {
    throw invalidOption('A capture', typeof to, 'a path or a writable stream');
  }
  const path = typeof to === 'string' ? to : 'the stream';
  const {
    name = path,
    format = /\.pcapng(\.gz)?$/i.test(path) ? 'pcapng' : 'pcap',
    gzip = /\.gz$/i.test(path),
  } = options;
  checkChoice('format', format, captureFormats);
  checkChoice('gzip', gzip, [true, false]);
  try {
    const sink = typeof to === 'string' ? await fileSink(to) : streamSink(to);
    return new Writer(gzip ? gzipSink(sink) : sink, new CaptureEncoder(format), name);
  } catch (error) {
    throw ioError('write', name, error);
  }
}

class Writer implements CaptureWriter {
  readonly #sink: ByteSink;
  readonly #encoder: CaptureEncoder;
  readonly #name: string;
  /** The last batch to be handed to the sink. It never rejects, but sets `#failure`. */
  #writing = Promise.resolve();
  #writingBefore = Promise.resolve();
  #failure: Error | undefined;
  #timer: NodeJS.Timeout | undefined;
  #ending: Promise<void> | undefined;

  constructor(sink: ByteSink, encoder: CaptureEncoder, name: string) {
    this.#sink = sink;
    this.#encoder = encoder;
    this.#name = name;
    // A live reader such as Wireshark waits for the file header, however quiet the wire is.
    this.#flushSoon();
  }

  async write(frame: WritableFrame): Promise<void> {
    if (this.#failure) throw this.#failure;
    if (this.#ending) throw new GvnicError('closed', `${this.#name} has been closed.`);
    this.#encode(frame instanceof Uint8Array ? { data: frame } : frame);
    if (this.#encoder.length >= BATCH_BYTES) {
      this.#flush();
      // One batch is written while the next fills.
      await this.#writingBefore;
    } else {
      this.#flushSoon();
    }
  }

  close(): Promise<void> {
    return (this.#ending ??= this.#commit());
  }

  async discard(): Promise<void> {
    clearTimeout(this.#timer);
    this.#ending ??= this.#sink.discard();
    // Ignore errors: the caller is discarding because of an earlier one.
    await this.#ending.catch(() => {});
  }

  #encode(frame: Exclude<WritableFrame, Uint8Array>): void {
    const data: unknown = (frame as typeof frame | null)?.data;
    if (!(data instanceof Uint8Array) || data.length > MAX_PACKET_BYTES) {
      throw new GvnicError(
        'invalid-frame',
        `A frame must be a Uint8Array of at most ${MAX_PACKET_BYTES} bytes, or a packet that has one as its data.`,
      );
    }
    if (frame.seconds === undefined) {
      const { seconds, nanoseconds } = timeNow();
      this.#encoder.add(data, seconds, nanoseconds);
      return;
    }
    this.#encoder.add(
      data,
      checkInteger('seconds', frame.seconds, 0, 0xffff_ffff),
      checkInteger('nanoseconds', frame.nanoseconds ?? 0, 0, 999_999_999),
    );
  }

  #flushSoon(): void {
    this.#timer ??= setTimeout(() => void this.#flushWhenIdle(), BATCH_MS);
  }

  /** Waits for the sink first. Small batches would otherwise pile up behind a stalled one. */
  async #flushWhenIdle(): Promise<void> {
    const timer = this.#timer;
    await this.#writing;
    if (this.#timer === timer && !this.#ending) this.#flush();
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const batch = this.#encoder.take();
    this.#writingBefore = this.#writing;
    this.#writing = this.#writing
      .then(() => (this.#failure || batch.length === 0 ? undefined : this.#sink.write(batch)))
      .catch((error: unknown) => void (this.#failure = ioError('write', this.#name, error)));
  }

  async #commit(): Promise<void> {
    this.#flush();
    await this.#writing;
    try {
      if (this.#failure) throw this.#failure;
      await this.#sink.commit();
    } catch (error) {
      await this.#sink.discard().catch(() => {});
      throw ioError('write', this.#name, error);
    }
  }
}
