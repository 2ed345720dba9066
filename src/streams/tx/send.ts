import { fromEvent, isObservable, NEVER, of, takeUntil, tap, type Observable } from 'rxjs';
import { checkChoice, checkKeys } from '../../util/checks.js';
import type { Clock } from '../../util/clock.js';
import { GvnicError, hasCode } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';
import type { CancelReason, SendCallback, SendStatus } from '../../hw/rings.js';
import { emittingFeed } from '../backpressure/feed.js';
import {
  overflowError,
  overflowKeys,
  resolveOverflow,
  type OverflowOptions,
} from '../backpressure/inbox.js';
import { Intake } from '../backpressure/intake.js';
import type { Valve } from '../backpressure/valve.js';
import { prepare, type Frame, type TxSegment, type TxLimits } from '../../hw/frames.js';
import { fromIterable } from '../from-iterable.js';

/** What became of one frame. */
export interface SendResult {
  readonly status: SendStatus;
  /** Present when the status is `cancelled`. */
  readonly reason?: CancelReason;
}

/** What `sendAll` takes. Iterables, and observables made from RX or `fromIterable`, can be held back. */
export type FrameSource = Observable<Frame> | Iterable<Frame> | AsyncIterable<Frame>;

/** For `sendAll`. */
export interface SendAllOptions extends OverflowOptions {
  /** What a frame that is too short or too long does to the stream. Default: `error`. */
  readonly invalid?: 'error' | 'drop' | undefined;
  /** Stops taking frames. Those already taken still settle. */
  readonly signal?: AbortSignal | undefined;
}

/** Where the frames of one `sendAll` went. */
export interface SendSummary {
  sent: number;
  unconfirmed: number;
  cancelled: number;
  /** By the `overflow` or the `invalid` policy. */
  dropped: number;
}

export class TxDrops {
  overflow = 0;
  invalid = 0;
}

/** One TX queue, or all of them. */
export interface Destination {
  readonly clock: Clock;
  readonly valve: Valve;
  readonly drops: TxDrops;
  /** What its NIC receives. */
  readonly packets$: Observable<unknown>;
  /** Emits when the NIC starts to close, and errors when it fails. Replays to latecomers. */
  readonly ending$: Observable<void>;
  limits(): TxLimits;
  /** Frames that have settled, which shows whether a wait for credit is getting anywhere. */
  settled(): number;
  /** Throws from the moment that the NIC starts to close, or fails. */
  checkOpen(): void;
  /** Throws only once the last packet is delivered, so that answering one never does. */
  checkNotEnded(): void;
  /** Throws while workers have every queue, which would cancel frames as fast as a source makes them. */
  checkAnyHere(): void;
  /** The segments of one frame, which settle `callback` together. */
  enqueue(segments: TxSegment[], callback: SendCallback): void;
}

export function send(destination: Destination, frame: Frame): Promise<SendResult> {
  return new Promise((resolve) => {
    destination.checkNotEnded();
    const callback: SendCallback = {
      settle: (status, reason) => resolve(reason ? { status, reason } : { status }),
    };
    destination.enqueue(prepare(frame, destination.limits()), callback);
  });
}

export function sendAll(
  destination: Destination,
  source: FrameSource,
  options: SendAllOptions = {},
): Promise<SendSummary> {
  return new Promise((resolve, reject) => {
    destination.checkOpen();
    checkKeys('sendAll', options, [...overflowKeys, 'invalid', 'signal']);
    const { valve, clock, drops } = destination;
    const invalid = checkChoice('invalid', options.invalid ?? 'error', ['error', 'drop']);
    const policy = resolveOverflow('sendAll', options);
    const intake = new Intake({
      ...policy,
      clock,
      sendsOn: destination.packets$,
      progress: () => destination.settled(),
      waiting: () => waiting.length,
    });
    const waiting = new Fifo<TxSegment[]>();
    const summary: SendSummary = { sent: 0, unconfirmed: 0, cancelled: 0, dropped: 0 };
    let unsettled = 0;
    let sourceDone = false;
    let failure: unknown;

    const conclude = (): void => {
      if (!sourceDone || unsettled > 0) return;
      ending.unsubscribe();
      if (failure) reject(failure);
      else resolve(summary);
    };
    const callback: SendCallback = {
      settle(status) {
        summary[status]++;
        unsettled--;
        conclude();
      },
    };
    const drop = (reason: keyof TxDrops): void => {
      summary.dropped++;
      drops[reason]++;
      options.onDrop?.();
    };
    const handOver = (segments: TxSegment[]): void => {
      unsettled++;
      destination.enqueue(segments, callback);
    };
    const keep = (segments: TxSegment[], frame: Frame): void => {
      if (waiting.length < policy.limit || intake.comesFromPausable(frame))
        return waiting.push(segments);
      if (policy.overflow === 'error') {
        drops.overflow++;
        throw overflowError(policy);
      }
      if (policy.overflow === 'drop-oldest') {
        waiting.shift();
        waiting.push(segments);
      }
      drop('overflow');
    };
    const take = (frame: Frame): void => {
      destination.checkAnyHere();
      intake.feeders.noteArrival(frame);
      // From here on, the frame is in this call's summary or in the TX counters.
      emittingFeed()?.source!.markTaken();
      let segments: TxSegment[];
      try {
        segments = prepare(frame, destination.limits());
      } catch (error) {
        if (invalid === 'drop' && hasCode(error, 'invalid-frame')) return drop('invalid');
        throw error;
      }
      if (valve.open && waiting.length === 0) handOver(segments);
      else keep(segments, frame);
      if (!valve.open) intake.press('full', frame);
    };

    const frames$ = toObservable(source).pipe(
      takeUntil(destination.ending$),
      takeUntil(aborted(options.signal)),
      tap(take),
    );
    const ending = destination.ending$.subscribe({ error: (error) => (failure = error) });
    const reopening = valve.changes$.subscribe(() => {
      while (valve.open && waiting.length > 0) handOver(waiting.shift()!);
      if (valve.open) intake.relieve('full');
    });
    const stopTaking = (): void => {
      reopening.unsubscribe();
      // What waits here is bounded, so the queue can take it, pressure or not.
      for (const segments of waiting.drain()) handOver(segments);
      sourceDone = true;
      conclude();
    };
    intake.subscribe(frames$, {
      complete: stopTaking,
      error(error) {
        reject(error);
        stopTaking();
      },
    });
  });
}

function toObservable(source: FrameSource): Observable<Frame> {
  if (isObservable(source)) return source;
  const iterable = Symbol.iterator in Object(source) || Symbol.asyncIterator in Object(source);
  if (iterable && !(source instanceof Uint8Array)) return fromIterable(source);
  throw new GvnicError(
    'invalid-option',
    'sendAll takes an Observable, an iterable or an async iterable of frames. For one frame, use send.',
  );
}

function aborted(signal: AbortSignal | undefined): Observable<unknown> {
  if (signal === undefined) return NEVER;
  return signal.aborted ? of(undefined) : fromEvent(signal, 'abort');
}
