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
import type { Shutdown } from '../shutdown.js';

/** What became of one frame. */
export interface SendResult {
  readonly status: SendStatus;
  /** Present when the status is `cancelled`. */
  readonly reason?: CancelReason;
}

/** The frames that `sendAll` dropped. Neither count ever falls. */
export class TxDrops {
  overflow = 0;
  invalid = 0;
}

/** One TX queue, or all of them. */
export interface SendTarget {
  readonly clock: Clock;
  readonly valve: Valve;
  readonly drops: TxDrops;
  /** The RX queues of the same NIC. */
  readonly rxSources: SourceGroup;
  readonly shutdown: Shutdown;
  limits(): TxLimits;
  /** Frames that have settled, which shows whether a wait for credit is getting anywhere. */
  settled(): number;
  /** Throws if a worker has the target's queue. */
  checkLocal(): void;
  /** Throws while workers have every queue, which would cancel frames as fast as a source makes them. */
  checkAnyLocal(): void;
  /** The segments of one frame, which settle `callback` together. */
  enqueue(segments: TxSegment[], callback: SendCallback): void;
}

export function send(target: SendTarget, frame: Frame): Promise<SendResult> {
  return new Promise((resolve) => {
    target.shutdown.checkNotEnded();
    target.checkLocal();
    const callback: SendCallback = {
      settle: (status, reason) => resolve(reason ? { status, reason } : { status }),
    };
    target.enqueue(prepareFrame(frame, target.limits()), callback);
  });
}
