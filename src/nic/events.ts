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

export type { ResetEvent };

export type UntimedEvent =
  | TransitionEvent
  | AdminEvent
  | ResetEvent
  | LinkEvent
  | HoldEvent
  | DegradedEvent
  | WorkerEvent;

/** Something that happened to the NIC, never to a single packet. `at` is the clock's time. */
export type NicEvent = UntimedEvent & { readonly at: number };
