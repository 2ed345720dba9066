import type { Observable } from 'rxjs';
import type { Settings } from '../hw/settings.js';
import type { Hold } from '../streams/backpressure/source.js';
import type { Queue } from '../streams/queue.js';
import type { ResetCause, StatusEvent } from './events.js';
import type { DesiredConfig, Outcome, Request } from './requests.js';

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
  /** Those that the NIC is opened with. */
  readonly settings: Settings;
  readonly retries: number;
  readonly setupTimeoutMs: number;
  readonly watchdogMs: number;
  readonly txTimeoutMs: number;
  readonly timestamps: boolean;
  readonly management$: Observable<void>;

  /** Returns whether an earlier driver left the device live. */
  probe(): boolean;
  /** These two send no further command once `signal` aborts. */
  perform(step: Step, config: DesiredConfig, signal: AbortSignal): Promise<void>;
  serve(request: Request, config: DesiredConfig, signal: AbortSignal): Promise<Outcome>;
  /** Takes note of settings that have changed without a restart. */
  refreshInfo(): void;
  readStatus(): StatusEvent;
  /** The queues of a finished bring-up, by name, ready to be served. */
  attachQueues(): Record<string, Queue>;
  /** Stops posting frames, and emits when those in flight have settled. */
  drain(): Observable<unknown>;
  setLink(up: boolean): void;
  reportHold(queue: number, hold: Hold, ms: number): void;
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

/** All that the machines read without running an action or an actor. For drawing and walking them. */
export const withoutDevice = {
  settings: {},
  retries: 5,
  setupTimeoutMs: 20_000,
  resetTimeoutMs: 10_000,
  watchdogMs: 1000,
  txTimeoutMs: 10_000,
  timestamps: true,
  hasProvedItself: (): boolean => true,
  attachQueues: (): Record<string, Queue> => ({}),
} as Controls;
