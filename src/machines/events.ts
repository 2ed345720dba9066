// The events that the machines receive, and the events that they report to the application.
import type { Adapter } from '../hw/control/adapter.js';
import type { Hold } from '../streams/backpressure/source.js';
import type { ResetCounts } from '../streams/queue.js';
import { RETAINED } from '../streams/rx/queue.js';
import { GvnicError, toError } from '../util/errors.js';
import type { DeviceRequest } from '../hw/control/requests.js';

/**
 * Why the device was reset.
 *
 * - `requested`: the application called `nic.reset()`.
 * - `reconfigure`: a change of settings needed new queues, or workers started or ended.
 * - `device-requested`: the device asked for a reset.
 * - `silent-reset`: the device had been reset without warning, as after a migration.
 * - `left-live`: an earlier driver left the device running.
 * - `start-failed`: a step of bring-up failed.
 * - `admin-timeout`: an admin command got no answer.
 * - `tx-timeout`: a TX queue stayed stalled for `txTimeoutMs`.
 * - `device-fault`: the device broke the protocol.
 * - `worker-failed`: a worker thread failed.
 */
export type ResetCause =
  | 'requested'
  | 'reconfigure'
  | 'device-requested'
  | 'silent-reset'
  | 'left-live'
  | 'start-failed'
  | 'admin-timeout'
  | 'tx-timeout'
  | 'device-fault'
  | 'worker-failed';

/** An error from which the driver can recover only by resetting the device. */
export interface FaultEvent {
  readonly type: 'fault';
  readonly cause: ResetCause;
  readonly error: Error;
}

export function fault(cause: ResetCause, error: unknown): FaultEvent {
  return { type: 'fault', cause, error: toError(error) };
}

/** The result of one read of the device's status: the link state, or a fault. */
export type StatusEvent = { readonly type: 'linkUp' | 'linkDown' } | FaultEvent;

export function readStatus(adapter: Adapter): StatusEvent {
  const reset = (cause: ResetCause, message: string): FaultEvent =>
    fault(cause, new GvnicError('device-reset', message));
  try {
    const { wasReset, resetRequested, linkUp } = adapter.status();
    if (wasReset) return reset('silent-reset', 'The device was reset without warning.');
    if (resetRequested) return reset('device-requested', 'The device asked for a reset.');
    return { type: linkUp ? 'linkUp' : 'linkDown' };
  } catch (error) {
    return fault('device-fault', error);
  }
}

export type LifecycleEvent =
  | StatusEvent
  | { readonly type: 'request'; readonly request: DeviceRequest }
  | { readonly type: 'reset'; readonly cause?: ResetCause }
  | { readonly type: 'close' | 'abort' };

/** Takes the error out of a failed actor's event, to pass it to an action as `params`. */
export function errorOf({ event }: { event: { error: unknown } }): unknown {
  return event.error;
}

/** The reply to a `DeviceRequest`. It needs no id, because requests are answered in order. */
export type Answer =
  | { readonly type: 'answer'; readonly result?: number | undefined }
  | { readonly type: 'answer'; readonly error: Error };

/** The device has confirmed a reset, and every frame that was in flight has its final status. */
export interface ResetEvent extends ResetCounts {
  readonly type: 'reset';
  /** Why the device was reset. */
  readonly cause: ResetCause;
}

/** The link has gone up or down. */
export interface LinkEvent {
  readonly type: 'link';
  /** Whether the link is now up. */
  readonly up: boolean;
}

/** The driver has turned off an optional feature that kept the device from starting. */
export interface DegradedEvent {
  readonly type: 'degraded';
  /**
   * The feature that was turned off: `statistics`, `timestamps`, `rss`, `flowRules`, `mtu` (telling
   * the device its MTU), `pulse` (the periodic check that the device responds), or the name of a
   * setting that the device no longer supports.
   */
  readonly feature: string;
  /** A description of the failure, for people. */
  readonly message: string;
}

export function degradedEvent(feature: string, error: Error): DegradedEvent {
  const what =
    { mtu: 'telling the device its MTU', pulse: 'asking whether it lives' }[feature] ?? feature;
  const message = `${error.message} The NIC goes on without ${what}: see nic.info and nic.flowRules.`;
  return { type: 'degraded', feature, message };
}

/** A worker thread has failed. Its queue pairs go to the main thread, or to a new worker. */
export interface WorkerEvent {
  readonly type: 'worker';
  /** The worker's name, such as `worker 0`. */
  readonly name: string;
  /** How the worker failed. `hung` means that its event loop was blocked for `timeoutMs`. */
  readonly what: 'threw' | 'exited' | 'hung' | 'failed-to-load';
  /** The numbers of the worker's queue pairs. In `failures$`, these are on the first NIC. */
  readonly queues: readonly number[];
  /** A description of the failure, for people. */
  readonly message: string;
}

/** A consumer has held an RX queue back for 3 seconds, and made no progress in that time. */
export interface HoldEvent {
  readonly type: 'hold';
  /** The index of the RX queue. */
  readonly queue: number;
  /** The consumer's `name` or kind (such as `mapAsync`), or `retain()` for unreleased bursts. */
  readonly consumer: string;
  /** A description of the problem, and of how to fix it. */
  readonly message: string;
}

export function holdEvent(queue: number, { consumer, guessedBy }: Hold, ms: number): HoldEvent {
  const guess =
    guessedBy === undefined
      ? ''
      : ` ${guessedBy} only guessed that this queue feeds it. To say what does, give it the option sources.`;
  const message =
    consumer === RETAINED
      ? `RX queue ${queue} has had no buffers for ${ms} ms, because its bursts are retained. Call ` +
        'the function that retain() returned, or keep copies from burst.packet(index).'
      : `${consumer} has held RX queue ${queue} back for ${ms} ms without any progress, and the ` +
        "queue's other subscribers with it. If it may lose packets, or waits for one itself, " +
        `give it hold: false and an overflow policy, such as 'drop-oldest'.${guess}`;
  return { type: 'hold', queue, consumer, message };
}
