// What the machines are sent, and what they tell the application.
import type { Adapter } from '../hw/control/adapter.js';
import type { Hold } from '../streams/backpressure/source.js';
import type { ResetCounts } from '../streams/queue.js';
import { RETAINED } from '../streams/rx/queue.js';
import { GvnicError, toError } from '../util/errors.js';
import type { DeviceRequest } from '../hw/control/requests.js';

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
  | 'device-fault'
  | 'worker-failed';

/** Something that only a reset mends. */
export interface FaultEvent {
  readonly type: 'fault';
  readonly cause: ResetCause;
  readonly error: Error;
}

export function fault(cause: ResetCause, error: unknown): FaultEvent {
  return { type: 'fault', cause, error: toError(error) };
}

/** What one look at the device's status amounts to. */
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

/** Action parameters from the event of an actor that failed. */
export function errorOf({ event }: { event: { error: unknown } }): unknown {
  return event.error;
}

/** Requests are answered in the order in which they were made. */
export type Answer =
  | { readonly type: 'answer'; readonly result?: number | undefined }
  | { readonly type: 'answer'; readonly error: Error };

/** The device has confirmed a reset, and the frames in flight have settled. */
export interface ResetEvent extends ResetCounts {
  readonly type: 'reset';
  readonly cause: ResetCause;
}

export interface LinkEvent {
  readonly type: 'link';
  readonly up: boolean;
}

/** The NIC goes on without something that kept the device from starting. */
export interface DegradedEvent {
  readonly type: 'degraded';
  /** `mtu`, `statistics`, `timestamps`, `rss`, `flowRules`, `pulse`, or a setting that is no longer offered. */
  readonly feature: string;
  readonly message: string;
}

export function degradedEvent(feature: string, error: Error): DegradedEvent {
  const what =
    { mtu: 'telling the device its MTU', pulse: 'asking whether it lives' }[feature] ?? feature;
  const message = `${error.message} The NIC goes on without ${what}: see nic.info and nic.flowRules.`;
  return { type: 'degraded', feature, message };
}

/** A worker thread has failed. Its queue pairs go back to the main thread, or to its successor. */
export interface WorkerEvent {
  readonly type: 'worker';
  readonly name: string;
  readonly what: 'threw' | 'exited' | 'hung' | 'failed-to-load';
  readonly queues: readonly number[];
  readonly message: string;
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
