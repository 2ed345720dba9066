import type {
  DegradedEvent,
  HoldEvent,
  LinkEvent,
  ResetCause,
  ResetEvent,
  WorkerEvent,
} from '../machines/events.js';
import type { CommandName, StatusName } from '../protocol/admin.js';

/**
 * A top-level state of the NIC's lifecycle. A NIC starts through `probing`, `adminQueueSetup` and
 * `configuring`, and moves packets in `running`. From `resetting` it starts again by itself. A
 * `failed` NIC does not recover, and must still be closed.
 */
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
  /** The state that the NIC is now in. */
  readonly state: NicState;
  /** The substate, such as `txQueues` in `configuring`. */
  readonly step?: string;
  /** The reason for the reset. It is present only in the state `resetting`. */
  readonly cause?: ResetCause;
  /** The message of the error, if an error led to `resetting` or `failed`. */
  readonly error?: string;
}

/** The device has answered an admin command, or the driver has stopped waiting for the answer. */
export interface AdminEvent {
  readonly type: 'admin';
  /** The name of the command. */
  readonly command: CommandName;
  /** The command's numeric arguments, by name. */
  readonly fields: Readonly<Record<string, number>>;
  /** The device's answer, which is `passed` on success, or `unanswered` if none came. */
  readonly status: StatusName | 'unanswered';
  /** How long the driver waited for the answer, in milliseconds. */
  readonly durationMs: number;
}

export type { ResetEvent };

/** A `NicEvent` without its time, `at`. Use `type` to tell the events apart. */
export type UntimedEvent =
  | TransitionEvent
  | AdminEvent
  | ResetEvent
  | LinkEvent
  | HoldEvent
  | DegradedEvent
  | WorkerEvent;

/**
 * An event of `nic.events$`. It concerns the NIC as a whole, never one packet. `at` is the time of
 * the event, in milliseconds on the driver's clock.
 */
export type NicEvent = UntimedEvent & { readonly at: number };
