import { isBytes } from '../util/bytes.js';
import { checkInteger } from '../util/checks.js';
import { environment, io } from '../util/environment.js';
import { GvnicError } from '../util/errors.js';
import { ioError } from '../util/io-error.js';
import type { CaptureEncoder } from './formats/encoder.js';
import { MAX_ORIGINAL_LENGTH, MAX_PACKET_BYTES } from './formats/record.js';
import type { Output } from './output.js';
import type { CapturedFrame } from './reader.js';
import { timeNow } from './time.js';

export type WritableFrame = Uint8Array | (Pick<CapturedFrame, 'data'> & Partial<CapturedFrame>);

/** A capture that is being written. */
export interface CaptureWriter {
  /** The packets that are known to be in `paths`, or that the stream took. True after a failure. */
  readonly written: number;
  /** The packets that were in the files that `rotate.keep` removed. Not part of `written`. */
  readonly expired: number;
  /** The files that hold the capture now, oldest first. A path that is as it was is not listed. */
  readonly paths: readonly string[];
  /**
   * Adds a copy of an Ethernet frame, at its own time or else the time now. Await it, and a slow
   * destination holds you back. A failure to write rejects a later call, or `close`.
   */
  write(frame: WritableFrame): Promise<void>;
  /** Finishes the capture. Unless it is live, only now does a file appear or replace another. */
  close(): Promise<void>;
  /**
   * Gives up, and leaves the path as it was. A live file that was given packets keeps them.
   * Does nothing after `close`.
   */
  discard(): Promise<void>;
}

interface WriterSettings {
  readonly name: string;
  /** Any other stream may be waiting for the application itself. */
  readonly onDisk: boolean;
  /** The limits of one file. */
  readonly bytes?: number | undefined;
  readonly seconds?: number | undefined;
}

const BATCH_BYTES = 256 * 1024;
/** How long a frame waits for others to share its write, which a live reader sees as delay. */
const BATCH_MS = 50;

/** As `write` for each, with one promise for all where the writer is ours. */
export async function writeAll(
  writer: CaptureWriter,
  frames: readonly WritableFrame[],
): Promise<void> {
  if (writer instanceof Writer) return writer.writeAll(frames);
  for (const frame of frames) await writer.write(frame);
}

/** Gathers frames into batches for an output, and decides where one file ends. */
export class Writer implements CaptureWriter {
  readonly #output: Output;
  readonly #encoder: CaptureEncoder;
  readonly #name: string;
  readonly #onDisk: boolean;
  readonly #clock = environment().clock;
  /** For the packets of one file. */
  readonly #room: number;
  readonly #fileSeconds: number | undefined;
  /** Of the packets in the current file, including those on their way. */
  #fileBytes = 0;
  #fileTimer: unknown;
  /** The last job to be handed to the output. It never rejects, but sets `#failure`. */
  #writing = Promise.resolve();
  #failure: Error | undefined;
  #timer: unknown;
  #ending: Promise<void> | undefined;

  constructor(output: Output, encoder: CaptureEncoder, settings: WriterSettings) {
    this.#output = output;
    this.#encoder = encoder;
    this.#name = settings.name;
    this.#onDisk = settings.onDisk;
    this.#room = (settings.bytes ?? Infinity) - encoder.header.length;
    this.#fileSeconds = settings.seconds;
    // A live reader such as Wireshark waits for the file header, however quiet the wire is.
    this.#flushSoon();
  }

  get written(): number {
    return this.#output.written;
  }

  get expired(): number {
    return this.#output.expired ?? 0;
  }

  get paths(): readonly string[] {
    return this.#output.paths;
  }

  write(frame: WritableFrame): Promise<void> {
    return this.writeAll([frame]);
  }

  async writeAll(frames: readonly WritableFrame[]): Promise<void> {
    if (this.#failure) throw this.#failure;
    if (this.#ending) throw new GvnicError('closed', `${this.#name} has been closed.`);
    const before = this.#writing;
    for (const frame of frames) this.#encode(isBytes(frame) ? { data: frame } : frame);
    if (this.#encoder.length >= BATCH_BYTES) this.#flush();
    else this.#flushSoon();
    // One batch is written while the next fills.
    if (this.#writing !== before) await before;
  }

  close(): Promise<void> {
    return (this.#ending ??= this.#finish('commit'));
  }

  async discard(): Promise<void> {
    this.#clock.clearTimeout(this.#timer);
    this.#ending ??= this.#output.live
      ? this.#finish('discard')
      : this.#run(() => this.#output.discard());
    // Ignore errors: the caller is discarding because of an earlier one.
    await this.#ending.catch(() => {});
  }

  #encode(frame: Exclude<WritableFrame, Uint8Array>): void {
    const data: unknown = (frame as typeof frame | null)?.data;
    if (!isBytes(data) || data.length > MAX_PACKET_BYTES) {
      throw new GvnicError(
        'invalid-frame',
        `A frame must be a Uint8Array of at most ${MAX_PACKET_BYTES} bytes, or a packet that has one as its data.`,
      );
    }
    const time = frame.seconds === undefined ? timeNow() : frame;
    const seconds = checkInteger('seconds', time.seconds!, 0, 0xffff_ffff);
    const nanoseconds = checkInteger('nanoseconds', time.nanoseconds ?? 0, 0, 999_999_999);
    const length = checkInteger(
      'originalLength',
      frame.originalLength ?? 0,
      0,
      MAX_ORIGINAL_LENGTH,
    );
    this.#makeRoom(this.#encoder.sizeOf(data));
    this.#encoder.add(data, Math.max(length, data.length), seconds, nanoseconds);
  }

  #makeRoom(size: number): void {
    if (this.#fileBytes > 0 && this.#fileBytes + size > this.#room) this.#rotate();
    if (this.#fileBytes === 0 && this.#fileSeconds !== undefined) {
      // The file is whole without this timer, so it need not keep the process alive.
      this.#fileTimer = this.#clock.setTimeout(() => this.#rotate(), this.#fileSeconds * 1000);
      (this.#fileTimer as Partial<NodeJS.Timeout>).unref?.();
    }
    this.#fileBytes += size;
  }

  #rotate(): void {
    this.#clock.clearTimeout(this.#fileTimer);
    this.#fileBytes = 0;
    this.#flush();
    this.#queue(() => this.#output.rotate?.());
  }

  #flushSoon(): void {
    this.#timer ??= this.#clock.setTimeout(() => void this.#flushWhenIdle(), BATCH_MS);
  }

  /** Waits for the output first. Small batches would otherwise pile up behind a stalled one. */
  async #flushWhenIdle(): Promise<void> {
    const timer = this.#timer;
    await this.#writing;
    if (this.#timer === timer && !this.#ending) this.#flush();
  }

  #flush(): void {
    this.#clock.clearTimeout(this.#timer);
    this.#timer = undefined;
    const batch = this.#encoder.take();
    this.#queue(() => this.#output.write(batch));
  }

  #queue(job: () => Promise<void> | undefined): void {
    this.#writing = this.#writing
      .then(() => (this.#failure ? undefined : this.#run(job)))
      .catch((error: unknown) => void (this.#failure = ioError('write', this.#name, error)));
  }

  #run(job: () => Promise<void> | undefined): Promise<void> {
    const task = async (): Promise<void> => job();
    return this.#onDisk ? io(task) : task();
  }

  async #finish(how: 'commit' | 'discard'): Promise<void> {
    this.#clock.clearTimeout(this.#fileTimer);
    this.#flush();
    this.#queue(() => this.#output[how]());
    await this.#writing;
    if (this.#failure === undefined) return;
    await this.#run(() => this.#output.discard()).catch(() => {});
    throw this.#failure;
  }
}
