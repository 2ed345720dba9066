// The trace format: a header, and then one record, as JSON, on each line.
import { VERSION } from '../../util/version.js';
import type { NicEvent } from '../../nic/events.js';
import type { NicInfo } from '../../nic/info.js';
import type { NicSnapshot } from '../../nic/snapshot.js';

export const TRACE_FORMAT = 'gvnic-trace';
export const TRACE_VERSION = 1;

/** What the device is. It comes first, and again each time the NIC starts to run. */
export interface InfoRecord extends Pick<NicInfo, 'device' | 'mac' | 'format' | 'mtu' | 'polled'> {
  readonly type: 'info';
  readonly at: number;
}

/** A snapshot, with the counters since the NIC was opened. */
export interface SampleRecord extends NicSnapshot {
  readonly type: 'sample';
  readonly received: number;
  readonly sent: number;
  /** Packets from the wire that never reached the application, by reason. */
  readonly rxDropped: Readonly<Record<string, number>>;
  /** Frames from the application that are not known to have left, by reason. */
  readonly txDropped: Readonly<Record<string, number>>;
}

/** Something that was done to the NIC from outside, in words. */
export interface NoteRecord {
  readonly type: 'note';
  readonly at: number;
  readonly text: string;
  /** It says how the trace was thinned. */
  readonly thinned?: true;
}

/** The recording stopped in good order. A trace that does not end with one was cut short. */
export interface EndRecord {
  readonly type: 'end';
  readonly at: number;
}

/** One line of a trace. `at` is in milliseconds on the NIC's clock. */
export type TraceRecord = NicEvent | InfoRecord | SampleRecord | NoteRecord | EndRecord;

export const HEADER_LINE = `${JSON.stringify({ format: TRACE_FORMAT, version: TRACE_VERSION, gvnic: VERSION })}\n`;

export function lineOf(record: TraceRecord): string {
  return `${JSON.stringify(record, toMicroseconds)}\n`;
}

export function formatTrace(records: readonly TraceRecord[]): string {
  return HEADER_LINE + records.map(lineOf).join('');
}

function toMicroseconds(_key: string, value: unknown): unknown {
  const fractional = typeof value === 'number' && !Number.isInteger(value);
  return fractional ? Math.round(value * 1000) / 1000 : value;
}
