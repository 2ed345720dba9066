import { WriteStream } from 'node:fs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { io } from '../util/environment.js';
import { GvnicError } from '../util/errors.js';
import { ioError } from '../util/io-error.js';
import { directSink, replacingSink } from './file-sink.js';
import { CaptureEncoder } from './formats/encoder.js';
import { captureFormats, MAX_PACKET_BYTES, type CaptureFormat } from './formats/record.js';
import { liveOutput } from './live-output.js';
import { formatOf, promisesGzip } from './names.js';
import { SinkOutput, type Framing, type Output } from './output.js';
import { RotatingOutput } from './rotating-output.js';
import { gzipSink, streamSink, type ByteSink } from './sinks.js';
import { findTarget, isSpecial } from './target.js';
import { Writer, type CaptureWriter } from './writer.js';

/** For `createCapture`. */
export interface CreateCaptureOptions {
  /** Default: `pcapng` for a path that ends in `.pcapng` or `.pcapng.gz`, or else `pcap`. */
  readonly format?: CaptureFormat | undefined;
  /** Default: whether the path ends in `.gz`. Without it, a name such as `a.pcap.zst` is refused. */
  readonly gzip?: boolean | undefined;
  /** What errors call the capture. Default: its path, or "the stream". */
  readonly name?: string | undefined;
  /**
   * The file grows under its own name, so a full disk or a crash leaves the packets so far. A file
   * that was there is replaced by the first packets. Default: the file appears at `close`.
   */
  readonly live?: boolean | undefined;
  /** Keeps only so many bytes of each frame, and records its whole length. Default: 262,144. */
  readonly snapLength?: number | undefined;
  /** Writes live, numbered files: `a.pcap` gives `a-000001.pcap` and so on. */
  readonly rotate?: RotateOptions | undefined;
}

/** When a capture moves on to its next file. Give `bytes`, `seconds` or both. */
export interface RotateOptions {
  /** The most that a file holds, before compression. It always has room for one packet. */
  readonly bytes?: number | undefined;
  /** A file is finished so long after its first packet was written. */
  readonly seconds?: number | undefined;
  /** Removes this writer's oldest files, to leave so many. Default: all stay. */
  readonly keep?: number | undefined;
}

/** 24 days, which is about as long as a timer can wait. */
const MAX_ROTATE_SECONDS = 24 * 86_400;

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
  checkKeys('createCapture', options, ['format', 'gzip', 'name', 'live', 'snapLength', 'rotate']);
  if (typeof to !== 'string' && typeof (to as Partial<typeof to> | null)?.write !== 'function') {
    throw invalidOption('A capture', typeof to, 'a path or a writable stream');
  }
  const path = typeof to === 'string' ? to : 'the stream';
  const {
    name = path,
    format = formatOf(path),
    gzip = promisesGzip(path),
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
    const framing = { header: encoder.header, gzip };
    const output = await io(() => openOutput(to, framing, { name, live, rotate }));
    const onDisk = typeof to === 'string' || to instanceof WriteStream;
    return new Writer(output, encoder, { name, onDisk, ...rotate });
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
  framing: Framing,
  { name, live, rotate }: Pick<CreateCaptureOptions, 'name' | 'live' | 'rotate'>,
): Promise<Output> {
  const through = (sink: ByteSink, paths: string[]): Output =>
    new SinkOutput(framing.gzip ? gzipSink(sink) : sink, framing.header, paths);
  if (typeof to === 'string' && !(await isSpecial(to))) {
    if (rotate) return RotatingOutput.open(to, framing, rotate.keep ?? Infinity);
    return live
      ? liveOutput(to, framing)
      : through(await replacingSink(await findTarget(to)), [to]);
  }
  if (rotate) {
    throw new GvnicError(
      'invalid-option',
      `Cannot rotate ${name}: a stream, pipe or device has no numbered files. Name a regular file.`,
    );
  }
  return typeof to === 'string' ? through(await directSink(to), [to]) : through(streamSink(to), []);
}
