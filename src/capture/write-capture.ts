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

/** The options of `createCapture`, plus the policy for when the destination is too slow. */
export interface WriteCaptureOptions extends CreateCaptureOptions, OverflowOptions {}

/**
 * Returns an RxJS operator that writes each packet to a capture, and passes the packet on. A slow
 * destination applies backpressure. The stream fails with the errors of `createCapture` and of its
 * writer, such as `io`.
 *
 * When the source ends or fails, the capture is finished before the subscriber is notified.
 * Unsubscribing also finishes the capture, but in the background, so put `take` before this
 * operator. To read `written` and `paths` afterwards, pass a writer from `createCapture`. The
 * operator closes that writer.
 *
 * @param to A path, a writable stream, or a writer from `createCapture`.
 * @param options The options of the capture. With a writer, only the overflow options are allowed.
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
      const name = options.name ?? 'writeCapture';
      return source.pipe(
        // Delay the error until earlier packets are written, since they often explain it.
        catchError((error: unknown) => {
          failure = { error };
          return EMPTY;
        }),
        map(stamp),
        mapAsync(write, { hold, sources, limit, overflow, onDrop, name }),
        concatWith(defer(finish).pipe(ignoreElements())),
        // Report an unwritable path at once, without waiting for the first packet.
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

/** Timestamps a packet that has no time on arrival, because the disk write may come later. */
function stamp<T extends WritableFrame>(packet: T): Stamped<T> {
  const frame: WritableFrame = packet;
  if (isBytes(frame)) return { packet, data: frame, ...timeNow() };
  const { data, seconds, nanoseconds = 0, originalLength } = frame;
  const time = seconds === undefined ? timeNow() : { seconds, nanoseconds };
  return { packet, data, originalLength, ...time };
}
