import { fromEvent, NEVER, of, takeUntil, tap, type Observable, type Subscription } from 'rxjs';
import { isBytes } from '../../util/bytes.js';
import { checkChoice, checkKeys } from '../../util/checks.js';
import { GvnicError, hasCode } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';
import { prepareFrame, type Frame, type TxSegment } from '../../hw/datapath/frames.js';
import type { SendCallback, SendStatus } from '../../hw/datapath/rings.js';
import { BoundedQueue, type Weighted } from '../backpressure/bounded-queue.js';
import { ConsumerGate } from '../backpressure/consumer-gate.js';
import {
  overflowKeys,
  resolvePolicy,
  type OverflowOptions,
  type Policy,
} from '../backpressure/policy.js';
import { consumePackets } from '../backpressure/value-claims.js';
import { toObservable } from '../from-iterable.js';
import type { SendTarget } from './send.js';

/**
 * The input of `sendAll`. Each value is a frame, or an array of packets such as `bufferTime` emits.
 * An array of bare Uint8Arrays is different: it is one frame in pieces.
 */
export type FrameSource =
  | Observable<Frame | readonly Frame[]>
  | Iterable<Frame | readonly Frame[]>
  | AsyncIterable<Frame | readonly Frame[]>;

/** The options of `sendAll`. */
export interface SendAllOptions extends OverflowOptions {
  /**
   * What happens to an invalid frame, such as one that is too short or too long. With `error`,
   * `sendAll` rejects with `invalid-frame`. With `drop`, it counts the frame as dropped, calls
   * `onDrop`, and goes on. Default: `error`.
   */
  readonly invalid?: 'error' | 'drop' | undefined;
  /**
   * Aborting this signal stops `sendAll` from taking more frames. The frames that it has taken are
   * still sent, and the call then resolves. Default: none.
   */
  readonly signal?: AbortSignal | undefined;
}

/** Counts the frames of one `sendAll` call by outcome. */
export interface SendSummary {
  /** Frames that the device completed. */
  sent: number;
  /** Frames that the device held at a reset or a timeout. They may or may not have left. */
  unconfirmed: number;
  /** Frames that were given up before the device had them, as when the NIC closed. */
  cancelled: number;
  /** Frames that were discarded because of the `overflow` or the `invalid` option. */
  dropped: number;
}

export function sendAll(
  target: SendTarget,
  source: FrameSource,
  options: SendAllOptions = {},
): Promise<SendSummary> {
  return new Promise((resolve, reject) => {
    target.shutdown.checkOpen();
    target.checkLocal();
    checkKeys('sendAll', options, [...overflowKeys, 'invalid', 'signal']);
    const values$ = toObservable(source);
    if (values$ === undefined) {
      throw new GvnicError(
        'invalid-option',
        'sendAll takes an Observable, an iterable or an async iterable of frames. For one frame, use send.',
      );
    }
    new SendAllCall(target, options, { resolve, reject }).start(values$, options.signal);
  });
}

/** Whether a value of a `FrameSource` is an array of frames, and not one frame in pieces. */
export function isWindow(value: Frame | readonly Frame[]): value is readonly Frame[] {
  if (!Array.isArray(value)) return false;
  return value.length === 0 || value.some((item) => typeof item === 'object' && !isBytes(item));
}

/** The frames of one value, copied and checked. Each frame is a list of segments. */
interface PreparedFrames extends Weighted {
  readonly frames: readonly TxSegment[][];
}

interface SendAllResolvers {
  resolve(summary: SendSummary): void;
  reject(error: unknown): void;
}

/** One call of `sendAll`. Frames go to the TX queue while it has room, and otherwise wait here. */
class SendAllCall implements SendCallback {
  readonly #target: SendTarget;
  readonly #resolvers: SendAllResolvers;
  readonly #policy: Policy;
  readonly #dropsInvalid: boolean;
  readonly #gate: ConsumerGate;
  readonly #waiting: BoundedQueue<PreparedFrames>;
  /** The remaining frames of the value that was last taken out of `#waiting`. */
  readonly #partlySent = new Fifo<TxSegment[]>();
  readonly #summary: SendSummary = { sent: 0, unconfirmed: 0, cancelled: 0, dropped: 0 };
  /** How many frames have been handed to the TX queue, and have not settled yet. */
  #unsettled = 0;
  /** This call's part of `progress.framesInSendAll`. */
  #publishedBacklog = 0;
  #sourceDone = false;
  #nicFailure: unknown;
  #nicEnding: Subscription | undefined;

  constructor(target: SendTarget, options: SendAllOptions, resolvers: SendAllResolvers) {
    this.#target = target;
    this.#resolvers = resolvers;
    this.#dropsInvalid =
      checkChoice('invalid', options.invalid ?? 'error', ['error', 'drop']) === 'drop';
    this.#policy = resolvePolicy('sendAll', options);
    this.#gate = new ConsumerGate({
      ...this.#policy,
      clock: target.clock,
      sendsOn: target.rxSources,
      progress: () => target.settled(),
      waiting: () => this.#backlog(),
    });
    this.#waiting = new BoundedQueue(this.#policy, this.#gate, ({ weight }) => {
      this.#summary.dropped += weight;
      target.drops.overflow += weight;
    });
  }

  start(values$: Observable<Frame | readonly Frame[]>, signal: AbortSignal | undefined): void {
    const { ending$ } = this.#target.shutdown;
    const taken$ = values$.pipe(
      takeUntil(ending$),
      takeUntil(aborted(signal)),
      tap((value) => this.#take(value)),
    );
    // When the NIC ends, hand all waiting frames to its queues, which settle every one of them.
    this.#nicEnding = ending$.subscribe({
      next: () => this.#enqueueWaiting({ force: true }),
      error: (error) => {
        this.#nicFailure = error;
        this.#enqueueWaiting({ force: true });
      },
    });
    const stopTaking = (): void => {
      this.#sourceDone = true;
      this.#finishIfDone();
    };
    this.#gate.subscribe(taken$, {
      complete: stopTaking,
      error: (error) => {
        this.#resolvers.reject(error);
        stopTaking();
      },
    });
  }

  settle(status: SendStatus): void {
    this.#summary[status]++;
    this.#unsettled--;
    this.#finishIfDone();
  }

  #backlog(): number {
    return this.#waiting.weight + this.#partlySent.length;
  }

  #take(value: Frame | readonly Frame[]): void {
    const { valve } = this.#target;
    this.#target.checkAnyLocal();
    this.#gate.noteArrival(value);
    // From here on, a lost frame counts in this call's summary and the TX counters, not in RX's.
    consumePackets(value);
    const frames: TxSegment[][] = [];
    try {
      if (isWindow(value)) for (const frame of value) this.#prepare(frame, frames);
      else this.#prepare(value, frames);
    } finally {
      // If a frame of a window is invalid, those before it still go out.
      if (frames.length > 0) this.#wait(frames, value);
      if (!valve.open) valve.whenOpen(this.#resume);
    }
    if (!valve.open) this.#gate.applyPressure('full', value);
  }

  #wait(frames: TxSegment[][], value: unknown): void {
    try {
      this.#waiting.push({ frames, weight: frames.length }, value);
    } finally {
      this.#publishBacklog();
    }
  }

  #publishBacklog(): void {
    this.#target.progress.framesInSendAll += this.#backlog() - this.#publishedBacklog;
    this.#publishedBacklog = this.#backlog();
  }

  /** Hands a frame to the TX queue if it may go now, and otherwise adds it to `toWait`. */
  #prepare(frame: Frame, toWait: TxSegment[][]): void {
    const target = this.#target;
    let segments: TxSegment[];
    try {
      segments = prepareFrame(frame, target.limits());
    } catch (error) {
      if (!this.#dropsInvalid || !hasCode(error, 'invalid-frame')) throw error;
      this.#summary.dropped++;
      target.drops.invalid++;
      return this.#policy.onDrop?.();
    }
    if (target.valve.open && this.#backlog() + toWait.length === 0) this.#enqueue(segments);
    else toWait.push(segments);
  }

  readonly #resume = (): void => {
    const { valve } = this.#target;
    this.#enqueueWaiting({ force: false });
    if (valve.open) this.#gate.relievePressure('full');
    else valve.whenOpen(this.#resume);
  };

  #enqueueWaiting({ force }: { force: boolean }): void {
    while (this.#backlog() > 0 && (force || this.#target.valve.open)) {
      if (this.#partlySent.length === 0)
        for (const segments of this.#waiting.shift().frames) this.#partlySent.push(segments);
      const segments = this.#partlySent.shift()!;
      this.#publishBacklog();
      this.#enqueue(segments);
    }
  }

  #enqueue(segments: TxSegment[]): void {
    this.#unsettled++;
    this.#target.enqueue(segments, this);
  }

  #finishIfDone(): void {
    if (!this.#sourceDone || this.#unsettled > 0 || this.#backlog() > 0) return;
    this.#nicEnding?.unsubscribe();
    if (this.#nicFailure) this.#resolvers.reject(this.#nicFailure);
    else this.#resolvers.resolve(this.#summary);
  }
}

function aborted(signal: AbortSignal | undefined): Observable<unknown> {
  if (signal === undefined) return NEVER;
  return signal.aborted ? of(undefined) : fromEvent(signal, 'abort');
}
