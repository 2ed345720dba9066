// The records of a trace that is taken on the device's side, and so describes any driver's run.
import type { DeviceEvent, DeviceSnapshot } from '../../model/activity.js';
import type { ModelStats } from '../../model/core.js';
import type { Fault } from '../../model/faults.js';

/** An access to a register, or a run of accesses that were folded into one record. */
export interface AccessRecord extends Extract<DeviceEvent, { type: 'access' }> {
  /** How many accesses the record stands for, if it is a folded run. */
  readonly times?: number;
  /** The text that a run of writes to `driverVersion` spelled. */
  readonly text?: string;
}

/** A snapshot of the device, with its counters since it was created. */
export interface DeviceSampleRecord extends DeviceSnapshot, Omit<ModelStats, 'dmaBytes'> {
  readonly type: 'device';
}

/** A vfio-user client came, left, was refused, or sent a bad message. */
export interface ClientRecord {
  readonly type: 'client';
  readonly at: number;
  readonly change: 'connected' | 'disconnected' | 'refused' | 'bad-message';
  readonly detail?: string;
}

/** What the driver did after a fault struck. Both times count from the strike. */
export interface ReactionRecord {
  readonly type: 'reaction';
  readonly at: number;
  readonly fault: Fault['type'];
  readonly text: string;
  readonly resetAfterMs?: number;
  readonly runningAfterMs?: number;
}

/** One line of a device's trace. `at` is in milliseconds since the model was created. */
export type DeviceRecord =
  | Exclude<DeviceEvent, { type: 'access' }>
  | AccessRecord
  | DeviceSampleRecord
  | ClientRecord
  | ReactionRecord;
