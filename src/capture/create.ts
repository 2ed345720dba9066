import { WriteStream } from 'node:fs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { io } from '../util/environment.js';
import { GvnicError } from '../util/errors.js';
import { ioError } from '../util/io-error.js';
import { directSink, replacingSink } from './file-sink.js';
import { CaptureEncoder } from './formats/encoder.js';
import { captureFormats, MAX_PACKET_BYTES, type CaptureFormat } from './formats/record.js';
import { liveOutput } from './live-output.js';
import { formatFromName, nameImpliesGzip } from './file-names.js';
import { SinkOutput, type FileSettings, type CaptureOutput } from './output.js';
import { RotatingOutput } from './rotating-output.js';
import { gzipSink, streamSink, type ByteSink } from './sinks.js';
import { findTarget, isFifoOrDevice } from './target.js';
import { BatchingWriter, type CaptureWriter } from './writer.js';

/** The options of `createCapture`. */
export interface CreateCaptureOptions {
  /**
   * The file format. Default: `pcapng` for a path that ends in `.pcapng` or `.pcapng.gz`, and
   * otherwise `pcap`.
   */
  readonly format?: CaptureFormat | undefined;
  /**
   * Whether to compress with gzip. Default: whether the path ends in `.gz`. Unless this option is
   * given, a name with another compression's extension, such as `a.pcap.zst`, is refused.
   */
  readonly gzip?: boolean | undefined;
  /** The capture's name in error messages. Default: its path, or "the stream". */
  readonly name?: string | undefined;
  /**
   * Whether to write straight to the path, so that a full disk or a crash leaves the packets
   * written so far. An existing file is then replaced when the first packets are written. If false,
   * the file appears only at `close`. Default: false, or true with `rotate`.
   */
  readonly live?: boolean | undefined;
  /**
   * The most bytes to store of each frame, from 1 to 262,144. The frame's full length is still
   * recorded. Default: 262,144.
   */
  readonly snapLength?: number | undefined;
  /**
   * Splits the capture into numbered `live` files: `a.pcap` gives `a-000001.pcap` and so on. A
   * stream, pipe or device cannot be rotated. Default: one file.
   */
  readonly rotate?: RotateOptions | undefined;
}

/** The limits at which a capture starts its next file. Give `bytes`, `seconds` or both. */
export interface RotateOptions {
  /**
   * The size limit of each file in bytes, before compression: 1 or more. A file always takes at
   * least one packet. Default: no limit.
   */
  readonly bytes?: number | undefined;
  /**
   * The time limit of each file in seconds, counted from when its first packet was written. It is
   * above 0 and at most 2,073,600 (24 days). Default: no limit.
   */
  readonly seconds?: number | undefined;
  /**
   * The number of files to keep: 1 or more. The writer removes older files that it wrote itself.
   * Default: all of them.
   */
  readonly keep?: number | undefined;
}

/** 24 days, which is about as long as a timer can wait. */
const MAX_ROTATE_SECONDS = 24 * 86_400;

/**
 * Starts a capture of Ethernet frames, in a file or on a stream, and resolves with its writer.
 * Rejects with `io` if the path cannot be written, and `invalid-option` for a bad option.
 *
 * A stream's reader sees the file header, and then each frame, within about 50 ms. Closing the
 * capture leaves the stream open.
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
  checkKeys('createCapture', options, ['format', 'gzip', 'name', 'live', 'snapLength', 'rotate']);
  if (typeof to !== 'string' && typeof (to as Partial<typeof to> | null)?.write !== 'function') {
    throw invalidOption('A capture', typeof to, 'a path or a writable stream');
  }
  const path = typeof to === 'string' ? to : 'the stream';
  const {
    name = path,
    format = formatFromName(path),
    gzip = nameImpliesGzip(path),
    snapLength = MAX_PACKET_BYTES,
    rotate,
    live = rotate !== undefined,
  } = options;
  checkChoice('format', format, captureFormats);
  checkChoice('gzip', gzip, [true, false]);
  checkChoice('live', live, [true, false]);
  checkInteger('snapLength', snapLength, 1, MAX_PACKET_BYTES);
  if (rotate !== undefined) checkRotate(rotate, live);
  const encoder = new CaptureEncoder(format, snapLength);
  try {
    const settings = { header: encoder.header, gzip };
    const output = await io(() => openOutput(to, settings, { name, live, rotate }));
    const onDisk = typeof to === 'string' || to instanceof WriteStream;
    return new BatchingWriter(output, encoder, { name, onDisk, ...rotate });
  } catch (error) {
    throw ioError('write', name, error);
  }
}

function checkRotate(rotate: RotateOptions, live: boolean): void {
  checkKeys('rotate', rotate, ['bytes', 'seconds', 'keep']);
  const { bytes, seconds, keep } = rotate;
  if (!live) throw invalidOption('live', live, 'true or left out with rotate');
  if (bytes === undefined && seconds === undefined) {
    throw new GvnicError('invalid-option', 'rotate needs to know when: give it bytes or seconds.');
  }
  if (bytes !== undefined) checkInteger('rotate.bytes', bytes, 1, Number.MAX_SAFE_INTEGER);
  if (keep !== undefined) checkInteger('rotate.keep', keep, 1, Number.MAX_SAFE_INTEGER);
  if (seconds === undefined) return;
  if (typeof seconds !== 'number' || !(seconds > 0 && seconds <= MAX_ROTATE_SECONDS)) {
    throw invalidOption('rotate.seconds', seconds, `above 0 and at most ${MAX_ROTATE_SECONDS}`);
  }
}

async function openOutput(
  to: string | NodeJS.WritableStream,
  settings: FileSettings,
  { name, live, rotate }: Pick<CreateCaptureOptions, 'name' | 'live' | 'rotate'>,
): Promise<CaptureOutput> {
  const outputTo = (sink: ByteSink, paths: string[]): CaptureOutput =>
    new SinkOutput(settings.gzip ? gzipSink(sink) : sink, settings.header, paths);
  if (typeof to === 'string' && !(await isFifoOrDevice(to))) {
    if (rotate) return RotatingOutput.open(to, settings, rotate.keep ?? Infinity);
    if (live) return liveOutput(to, settings);
    return outputTo(await replacingSink(await findTarget(to)), [to]);
  }
  if (rotate) {
    throw new GvnicError(
      'invalid-option',
      `Cannot rotate ${name}: a stream, pipe or device has no numbered files. Name a regular file.`,
    );
  }
  if (typeof to === 'string') return outputTo(await directSink(to), [to]);
  return outputTo(streamSink(to), []);
}
