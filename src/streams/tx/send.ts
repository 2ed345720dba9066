import type { Clock } from '../../util/clock.js';
import {
  prepareFrame,
  type Frame,
  type TxLimits,
  type TxSegment,
} from '../../hw/datapath/frames.js';
import type { CancelReason, SendCallback, SendStatus } from '../../hw/datapath/rings.js';
import type { SourceGroup } from '../backpressure/source.js';
import type { Valve } from '../backpressure/valve.js';
import type { PairProgress } from '../progress.js';
import type { Shutdown } from '../shutdown.js';

/** The outcome of sending one frame. */
export interface SendResult {
  /** Whether the frame was sent, may have been sent, or was cancelled. */
  readonly status: SendStatus;
  /** Why the frame was cancelled. Present only when `status` is `cancelled`. */
  readonly reason?: CancelReason;
}

/**
 * Counts the frames that `sendAll` or a burst's `forward` dropped. Neither count ever decreases.
 */
export class TxDrops {
  /** Frames that a full `sendAll` discarded by its `overflow` policy. */
  overflow = 0;
  /** Frames that `sendAll` dropped under `invalid: 'drop'`, and packets that `forward` skipped. */
  invalid = 0;
}

/** The destination of `send` and `sendAll`: one TX queue, or all of a NIC's. */
export interface SendTarget {
  readonly clock: Clock;
  readonly valve: Valve;
  readonly drops: TxDrops;
  readonly progress: Pick<PairProgress, 'framesInSendAll'>;
  /** The RX queues of the same NIC. */
  readonly rxSources: SourceGroup;
  readonly shutdown: Shutdown;
  limits(): TxLimits;
  /** Counts settled frames, which shows whether a wait for credit is making progress. */
  settled(): number;
  /** Throws if a worker owns the target's queue. */
  checkLocal(): void;
  /** Throws if workers own every queue, since each frame would then be cancelled at once. */
  checkAnyLocal(): void;
  /** Queues the segments of one frame. `callback` is settled once, for all of them. */
  enqueue(segments: TxSegment[], callback: SendCallback): void;
}

export function send(target: SendTarget, frame: Frame): Promise<SendResult> {
  return new Promise((resolve) => {
    target.shutdown.checkNotEnded();
    target.checkLocal();
    target.enqueue(prepareFrame(frame, target.limits()), callbackOf(resolve));
  });
}

export function callbackOf(resolve: (result: SendResult) => void): SendCallback {
  return { settle: (status, reason) => resolve(reason ? { status, reason } : { status }) };
}
