import type {
  DegradedEvent,
  HoldEvent,
  LinkEvent,
  ResetCause,
  ResetEvent,
  WorkerEvent,
} from '../machines/events.js';
import type { CommandName, StatusName } from '../protocol/admin.js';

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
  /** The reason for the reset. It is present only in the state `resetting`. */
  readonly cause?: ResetCause;
  /** The message of the error, if an error led to `resetting` or `failed`. */
  readonly error?: string;
}

export interface AdminEvent {
  readonly type: 'admin';
  readonly command: CommandName;
  readonly fields: Readonly<Record<string, number>>;
  readonly status: StatusName | 'unanswered';
  readonly durationMs: number;
}

export type { ResetEvent };

export type UntimedEvent =
  | TransitionEvent
  | AdminEvent
  | ResetEvent
  | LinkEvent
  | HoldEvent
  | DegradedEvent
  | WorkerEvent;

/** An event of the NIC as a whole, never of one packet. `at` is the time on the driver's clock. */
export type NicEvent = UntimedEvent & { readonly at: number };
