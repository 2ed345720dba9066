import type { ResetCause } from '../machines/events.js';
import type { CommandName, StatusName } from '../protocol/admin.js';
import { RETAINED } from '../streams/rx/queue.js';

/** A top-level state of the NIC's lifecycle. */
export type NicState =
  | 'probing'
  | 'adminQueueSetup'
  | 'configuring'
  | 'running'
  | 'resetting'
  | 'closing'
  | 'closed'
  | 'failed';

/** The lifecycle machine moved to another state or step. */
export interface TransitionEvent {
  readonly type: 'transition';
  readonly state: NicState;
  /** The substate, such as `txQueues` in `configuring`. */
  readonly step?: string;
  /** In `resetting`. */
  readonly cause?: ResetCause;
  /** In `resetting` and `failed`, where something went wrong. */
  readonly error?: string;
}

export interface AdminEvent {
  readonly type: 'admin';
  readonly command: CommandName;
  readonly fields: Readonly<Record<string, number>>;
  readonly status: StatusName | 'unanswered';
  readonly durationMs: number;
}

/** The device has confirmed a reset, and the frames in flight have settled. */
export interface ResetEvent {
  readonly type: 'reset';
  readonly cause: ResetCause;
  /** Frames in flight that the device turned out to have completed. */
  readonly sent: number;
  /** Frames that the device had, and never completed. */
  readonly unconfirmed: number;
  /** Frames that the device never had, which go out once it runs again. */
  readonly waiting: number;
  /** Received packets that no consumer had yet, which are still delivered. */
  readonly kept: number;
}

export interface LinkEvent {
  readonly type: 'link';
  readonly up: boolean;
}

/** A consumer has held an RX queue back for some seconds, and got nothing done in that time. */
export interface HoldEvent {
  readonly type: 'hold';
  readonly queue: number;
  /** Its `name`, or what it is, such as `mapAsync`. `retain()` for bursts that were not released. */
  readonly consumer: string;
  /** What is wrong, and the way out. */
  readonly message: string;
}

export function holdEvent(queue: number, consumer: string, ms: number): HoldEvent {
  const message =
    consumer === RETAINED
      ? `RX queue ${queue} has had no buffers for ${ms} ms, because its bursts are retained. Call ` +
        'the function that retain() returned, or keep copies from burst.packet(index).'
      : `${consumer} has held RX queue ${queue} back for ${ms} ms without any progress, and the ` +
        "queue's other subscribers with it. If it may lose packets, or waits for one itself, " +
        "give it hold: false and an overflow policy, such as 'drop-oldest'.";
  return { type: 'hold', queue, consumer, message };
}

export type UntimedEvent = TransitionEvent | AdminEvent | ResetEvent | LinkEvent | HoldEvent;

/** Something that happened to the NIC, never to a single packet. `at` is the clock's time. */
export type NicEvent = UntimedEvent & { readonly at: number };
