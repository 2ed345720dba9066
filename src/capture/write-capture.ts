import {
  catchError,
  concatWith,
  defer,
  EMPTY,
  finalize,
  from,
  ignoreElements,
  map,
  mergeWith,
  type MonoTypeOperatorFunction,
} from 'rxjs';
import { isBytes } from '../util/bytes.js';
import { mapAsync } from '../streams/map-async.js';
import { overflowKeys, type OverflowOptions } from '../streams/backpressure/policy.js';
import { checkKeys } from '../util/checks.js';
import { createCapture, type CreateCaptureOptions } from './create.js';
import { timeNow } from './time.js';
import type { CaptureWriter, WritableFrame } from './writer.js';

/** `createCapture`'s options, and what to do when the destination falls behind. */
export interface WriteCaptureOptions extends CreateCaptureOptions, OverflowOptions {}

/**
 * Writes each packet to a capture, and passes it on. A slow destination holds the source back.
 * When the source ends or fails, the capture is finished before the subscriber hears of it.
 * Unsubscribing finishes it too, in the background, so put `take` before this operator.
 * Give it a writer from `createCapture`, which it closes, to read `written` and `paths` afterwards.
 *
 * @example
 * await nic.packets$.pipe(take(1000), writeCapture('first.pcapng')).forEach(() => {});
 */
export function writeCapture<T extends WritableFrame>(
  to: string | NodeJS.WritableStream | CaptureWriter,
  { hold, sources, limit, overflow, onDrop, ...options }: WriteCaptureOptions = {},
): MonoTypeOperatorFunction<T> {
  return (source) =>
    defer(() => {
      const opening = writerFor(to, options);
      const close = async (): Promise<void> => (await opening).close();
      let failure: { error: unknown } | undefined;
      const finish = async (): Promise<void> => {
        await close();
        if (failure) throw failure.error;
      };
      const write = async (stamped: Stamped<T>): Promise<T> => {
        await (await opening).write(stamped);
        return stamped.packet;
      };
      return source.pipe(
        // What came before a failure is often what explains it, so it is written first.
        catchError((error: unknown) => {
          failure = { error };
          return EMPTY;
        }),
        map(stamp),
        mapAsync(write, {
          hold,
          sources,
          limit,
          overflow,
          onDrop,
          name: options.name ?? 'writeCapture',
        }),
        concatWith(defer(finish).pipe(ignoreElements())),
        // A path that cannot be written fails at once, and not at the first packet.
        mergeWith(from(opening).pipe(ignoreElements())),
        finalize(() => void close().catch(() => {})),
      );
    });
}

async function writerFor(
  to: string | NodeJS.WritableStream | CaptureWriter,
  options: CreateCaptureOptions,
): Promise<CaptureWriter> {
  if (!isWriter(to)) return createCapture(to, options);
  checkKeys('writeCapture, given a writer,', options, overflowKeys);
  return to;
}

function isWriter(to: unknown): to is CaptureWriter {
  return typeof (to as Partial<CaptureWriter> | null | undefined)?.discard === 'function';
}

type Stamped<T> = Exclude<WritableFrame, Uint8Array> & { readonly packet: T };

/** A packet's time is that of its arrival, and not that of its turn at the disk. */
function stamp<T extends WritableFrame>(packet: T): Stamped<T> {
  const frame: WritableFrame = packet;
  if (isBytes(frame)) return { packet, data: frame, ...timeNow() };
  const { data, seconds, nanoseconds = 0, originalLength } = frame;
  const time = seconds === undefined ? timeNow() : { seconds, nanoseconds };
  return { packet, data, originalLength, ...time };
}
