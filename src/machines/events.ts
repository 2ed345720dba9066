import { toError } from '../util/errors.js';
import type { Request } from './requests.js';

/** Why the device was reset. */
export type ResetCause =
  | 'requested'
  | 'reconfigure'
  | 'device-requested'
  | 'silent-reset'
  | 'left-live'
  | 'start-failed'
  | 'admin-timeout'
  | 'tx-timeout'
  | 'device-fault';

/** Something that only a reset mends. */
export interface Fault {
  readonly type: 'fault';
  readonly cause: ResetCause;
  readonly error: Error;
}

export function fault(cause: ResetCause, error: unknown): Fault {
  return { type: 'fault', cause, error: toError(error) };
}

/** What one look at the device's status amounts to. */
export type StatusEvent = { readonly type: 'linkUp' | 'linkDown' } | Fault;

export type LifecycleEvent =
  | StatusEvent
  | { readonly type: 'request'; readonly request: Request }
  | { readonly type: 'reset' | 'close' | 'abort' };

/** Action parameters from the event of an actor that failed. */
export function errorOf({ event }: { event: { error: unknown } }): unknown {
  return event.error;
}
