import { isBytes } from '../util/bytes.js';
import { checkInteger, invalidOption } from '../util/checks.js';
import { environment, io } from '../util/environment.js';
import { GvnicError } from '../util/errors.js';
import { ioError } from '../util/io-error.js';
import type { CaptureEncoder } from './formats/encoder.js';
import { MAX_ORIGINAL_LENGTH, MAX_PACKET_BYTES } from './formats/record.js';
import type { CaptureOutput } from './output.js';
import type { CapturedFrame } from './reader.js';
import { timeNow } from './time.js';

/**
 * A frame to write to a capture: its bytes, or an object that has them as `data`, such as a packet.
 * A frame without `seconds` is stamped with the current time.
 */
export type WritableFrame = Uint8Array | (Pick<CapturedFrame, 'data'> & Partial<CapturedFrame>);

/** A capture that is being written. */
export interface CaptureWriter {
  /**
   * The number of packets that are in the files of `paths`, or that the stream has accepted. The
   * count is accurate after a failure too.
   */
  readonly written: number;
  /** The number of packets in files that `rotate.keep` removed. `written` excludes them. */
  readonly expired: number;
  /**
   * The number of packets whose date the file format cannot hold. Each was written with the nearest
   * date that the format can hold.
   */
  readonly redated?: number;
  /**
   * The files that hold the capture now, oldest first. A path is listed only once the writer has
   * created or replaced its file.
   */
  readonly paths: readonly string[];
  /**
   * Adds a copy of an Ethernet frame, with its own timestamp or else the current time. Await the
   * result to get backpressure.
   *
   * Rejects with `invalid-frame` for a frame over 262,144 bytes, and `closed` after `close`. Frames
   * are written in batches, so an `io` error rejects a later `write`, or `close`.
   */
  write(frame: WritableFrame): Promise<void>;
  /**
   * Finishes the capture, and resolves when every frame is written. Unless `live` is set, the file
   * is created or replaced only now. Rejects with `io` if any write failed.
   */
  close(): Promise<void>;
  /**
   * Abandons the capture, and leaves the path as it was before. A `live` file that already has
   * packets keeps them. Does nothing after `close`.
   */
  discard(): Promise<void>;
}

interface WriterSettings {
  readonly name: string;
  /** Whether simulated time waits for writes. A non-file stream may be waiting for the app. */
  readonly onDisk: boolean;
  /** The rotation limits of each file, as in `RotateOptions`. */
  readonly bytes?: number | undefined;
  readonly seconds?: number | undefined;
}

const BATCH_BYTES = 256 * 1024;
/** How long a frame waits for others to join its batch. A live reader sees this as delay. */
const BATCH_MS = 50;

/** Writes each frame. With a writer from `createCapture`, the whole array costs one promise. */
export async function writeAll(
  writer: CaptureWriter,
  frames: readonly WritableFrame[],
): Promise<void> {
  if (writer instanceof BatchingWriter) return writer.writeAll(frames);
  for (const frame of frames) await writer.write(frame);
}

/** Gathers frames into batches for an output, and decides when to rotate to the next file. */
export class BatchingWriter implements CaptureWriter {
  redated = 0;

  readonly #output: CaptureOutput;
  readonly #encoder: CaptureEncoder;
  readonly #name: string;
  readonly #onDisk: boolean;
  readonly #clock = environment().clock;
  /** The most bytes of packet records in one file: the rotation size minus the file header. */
  readonly #maxFileBytes: number;
  readonly #fileSeconds: number | undefined;
  /** The bytes of packet records in the current file, including those not yet written. */
  #fileBytes = 0;
  #rotateTimer: unknown;
  /** The last job in the output's queue. It never rejects: an error is stored in `#failure`. */
  #lastJob = Promise.resolve();
  #failure: Error | undefined;
  #flushTimer: unknown;
  #ending: Promise<void> | undefined;

  constructor(output: CaptureOutput, encoder: CaptureEncoder, settings: WriterSettings) {
    this.#output = output;
    this.#encoder = encoder;
    this.#name = settings.name;
    this.#onDisk = settings.onDisk;
    this.#maxFileBytes = (settings.bytes ?? Infinity) - encoder.header.length;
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
    const before = this.#lastJob;
    for (const frame of frames) this.#encode(isBytes(frame) ? { data: frame } : frame);
    if (this.#encoder.length >= BATCH_BYTES) this.#flush();
    else this.#flushSoon();
    // Wait only for the previous batch, so that one batch is written while the next fills.
    if (this.#lastJob !== before) await before;
  }

  close(): Promise<void> {
    return (this.#ending ??= this.#finish('commit'));
  }

  async discard(): Promise<void> {
    this.#clock.clearTimeout(this.#flushTimer);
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
    if (!Number.isInteger(time.seconds))
      throw invalidOption('seconds', time.seconds, 'a whole number');
    const seconds = Math.min(Math.max(time.seconds!, 0), this.#encoder.lastSecond);
    const nanoseconds = checkInteger('nanoseconds', time.nanoseconds ?? 0, 0, 999_999_999);
    const { originalLength } = frame;
    const length = checkInteger('originalLength', originalLength ?? 0, 0, MAX_ORIGINAL_LENGTH);
    if (seconds !== time.seconds) this.redated++;
    this.#reserveInFile(this.#encoder.sizeOf(data));
    this.#encoder.add(data, Math.max(length, data.length), seconds, nanoseconds);
  }

  #reserveInFile(size: number): void {
    if (this.#fileBytes > 0 && this.#fileBytes + size > this.#maxFileBytes) this.#rotate();
    if (this.#fileBytes === 0 && this.#fileSeconds !== undefined) {
      // The file is valid even if this timer never fires, so let the process exit before then.
      this.#rotateTimer = this.#clock.setTimeout(() => this.#rotate(), this.#fileSeconds * 1000);
      (this.#rotateTimer as Partial<NodeJS.Timeout>).unref?.();
    }
    this.#fileBytes += size;
  }

  #rotate(): void {
    this.#clock.clearTimeout(this.#rotateTimer);
    this.#fileBytes = 0;
    this.#flush();
    this.#enqueue(() => this.#output.rotate?.());
  }

  #flushSoon(): void {
    this.#flushTimer ??= this.#clock.setTimeout(() => void this.#flushWhenIdle(), BATCH_MS);
  }

  /** Flushes once the output is idle, so that small batches do not pile up behind a stall. */
  async #flushWhenIdle(): Promise<void> {
    const timer = this.#flushTimer;
    await this.#lastJob;
    if (this.#flushTimer === timer && !this.#ending) this.#flush();
  }

  #flush(): void {
    this.#clock.clearTimeout(this.#flushTimer);
    this.#flushTimer = undefined;
    const batch = this.#encoder.take();
    this.#enqueue(() => this.#output.write(batch));
  }

  #enqueue(job: () => Promise<void> | undefined): void {
    this.#lastJob = this.#lastJob
      .then(() => (this.#failure ? undefined : this.#run(job)))
      .catch((error: unknown) => void (this.#failure = ioError('write', this.#name, error)));
  }

  #run(job: () => Promise<void> | undefined): Promise<void> {
    const task = async (): Promise<void> => job();
    return this.#onDisk ? io(task) : task();
  }

  async #finish(how: 'commit' | 'discard'): Promise<void> {
    this.#clock.clearTimeout(this.#rotateTimer);
    this.#flush();
    this.#enqueue(() => this.#output[how]());
    await this.#lastJob;
    if (this.#failure === undefined) return;
    await this.#run(() => this.#output.discard()).catch(() => {});
    throw this.#failure;
  }
}
