import type { Observable } from 'rxjs';
import type { Queue } from '../streams/queue.js';
import type { ResetCause, StatusEvent } from './events.js';

export interface Releasable {
  readonly resetTimeoutMs: number;
  /** These throw if the device is gone. */
  needsReset(): boolean;
  requestReset(): void;
  isReset(): boolean;
}

export type Step =
  | 'startAdminQueue'
  | 'verifyDriver'
  | 'describeDevice'
  | 'configureResources'
  | 'readPacketTypes'
  | 'registerPageLists'
  | 'createTxQueues'
  | 'createRxQueues'
  | 'applySettings'
  | 'confirmStatus'
  | 'readClock'
  | 'tearDown';

/** The levers that the lifecycle machine pulls. It knows when; these know how. */
export interface Controls extends Releasable {
  readonly retries: number;
  readonly setupTimeoutMs: number;
  readonly watchdogMs: number;
  readonly txTimeoutMs: number;
  readonly timestamps: boolean;
  readonly management$: Observable<void>;

  /** Returns whether an earlier driver left the device live. */
  probe(): boolean;
  perform(step: Step): Promise<void>;
  readStatus(): StatusEvent;
  /** The queues of a finished bring-up, by name, ready to be served. */
  attachQueues(): Record<string, Queue>;
  /** Stops posting frames, and emits when those in flight have settled. */
  drain(): Observable<unknown>;
  setLink(up: boolean): void;
  /** Whether this run moved a packet, or lasted long enough to count as healthy. */
  hasProvedItself(): boolean;

  /** Stops waiting for the device's answers. */
  abandon(): void;
  /** Settles what was in flight and takes memory back. The device has confirmed its reset. */
  reclaim(cause?: ResetCause): void;
  refuseWork(): void;
  fail(error: Error): void;
  disconnect(): void;
}
