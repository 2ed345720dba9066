// The records of a trace that is taken on the device's side, and so describes any driver's run.
import type { DeviceEvent, DeviceSnapshot } from '../../model/activity.js';
import type { ModelStats } from '../../model/core.js';
import type { Fault } from '../../model/faults.js';

/** An access to a register, or a series of accesses that were merged into one record. */
export interface AccessRecord extends Extract<DeviceEvent, { type: 'access' }> {
  /** The number of accesses, if the record merges several. */
  readonly times?: number;
  /** The text that the driver wrote to the `driverVersion` register, over a series of writes. */
  readonly text?: string;
}

/** A snapshot of the device, with its counters since it was created. */
export interface DeviceSampleRecord extends DeviceSnapshot, Omit<ModelStats, 'dmaBytes'> {
  readonly type: 'device';
}

/** Records that a vfio-user client connected, disconnected, was refused, or sent a bad message. */
export interface ClientRecord {
  readonly type: 'client';
  /** The time in ms since the model was created. */
  readonly at: number;
  /** The event that happened. */
  readonly change: 'connected' | 'disconnected' | 'refused' | 'bad-message';
  /** The reason, for `refused` and `bad-message`. */
  readonly detail?: string;
}

/** Records what the driver did after a fault struck. */
export interface ReactionRecord {
  readonly type: 'reaction';
  /** The time in ms since the model was created. */
  readonly at: number;
  /** The type of the fault that struck. */
  readonly fault: Fault['type'];
  /** A sentence that describes the driver's reaction. */
  readonly text: string;
  /** The time in ms from the fault until the driver reset the device, if it did. */
  readonly resetAfterMs?: number;
  /** The time in ms from the fault until the driver was running again, if it recovered. */
  readonly runningAfterMs?: number;
}

/** One line of a device's trace. `at` is in milliseconds since the model was created. */
export type DeviceRecord =
  | Exclude<DeviceEvent, { type: 'access' }>
  | AccessRecord
  | DeviceSampleRecord
  | ClientRecord
  | ReactionRecord;
