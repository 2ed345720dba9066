// The trace format: a header line, and then one JSON record on each line.
import { VERSION } from '../../util/version.js';
import type { NicEvent } from '../../nic/events.js';
import type { NicInfo } from '../../nic/info.js';
import type { NicSnapshot } from '../../nic/snapshot.js';
import type { DeviceRecord } from './device-records.js';

export const TRACE_FORMAT = 'gvnic-trace';
export const TRACE_VERSION = 1;

/** Describes the device. This record comes first, and again each time the NIC enters `running`. */
export interface InfoRecord extends Pick<NicInfo, 'device' | 'mac' | 'format' | 'mtu' | 'polled'> {
  readonly type: 'info';
  /** The time in ms on the NIC's clock. */
  readonly at: number;
}

/** A snapshot of the NIC, with its packet counters since it was opened. */
export interface SampleRecord extends NicSnapshot {
  readonly type: 'sample';
  /** The number of packets that the NIC has received. */
  readonly received: number;
  /** The number of frames that are known to have been sent. */
  readonly sent: number;
  /** Packets from the wire that never reached the application, by reason. */
  readonly rxDropped: Readonly<Record<string, number>>;
  /** Frames from the application that are not known to have been sent, by reason. */
  readonly txDropped: Readonly<Record<string, number>>;
  /** How many of `rxDropped` the device itself dropped. Only a model gives this count. */
  readonly deviceDropped?: number;
}

/** A remark in plain text, such as a fault that the user injected or a gap in the trace. */
export interface NoteRecord {
  readonly type: 'note';
  /** The time in ms, on the same clock as the trace's other records. */
  readonly at: number;
  /** The remark. */
  readonly text: string;
  /** Set on the note that says how a long trace was thinned (downsampled). */
  readonly thinned?: true;
  /** Set on a note that marks a gap in the trace: the number of records that are missing. */
  readonly missing?: number;
  /** Set on the note that opens a chaos run. */
  readonly plan?: ChaosPlanNote;
  /** Set when a chaos action begins: the action's `number` in the plan. */
  readonly began?: number;
  /** Set when a chaos action's fault first strikes: the action's `number` in the plan. */
  readonly struck?: number;
  /** Set on the note that ends a chaos run: whether the run passed. */
  readonly passed?: boolean;
}

/** The plan of a chaos run, which the first note of its trace holds. */
export interface ChaosPlanNote {
  /** The run's seed. */
  readonly seed: number;
  /** The name, description and quirks of each device. */
  readonly devices: readonly {
    readonly name: string;
    readonly text: string;
    readonly quirks: readonly string[];
  }[];
  /** The run's actions in order, each with a description and whether it is a fault. */
  readonly actions: readonly {
    /** The action's index among all of the seed's actions, as `--only` takes it. */
    readonly number: number;
    readonly text: string;
    readonly isFault: boolean;
  }[];
}

/** Marks a clean end of the recording. A trace without this last record was cut short. */
export interface EndRecord {
  readonly type: 'end';
  /** The time in ms, on the same clock as the trace's other records. */
  readonly at: number;
}

/** One line of a trace. `at` is in milliseconds on the NIC's clock, or on the model's. */
export type TraceRecord =
  | NicEvent
  | InfoRecord
  | SampleRecord
  | NoteRecord
  | EndRecord
  | DeviceRecord;

export type RecordOf<Type extends TraceRecord['type']> = Extract<TraceRecord, { type: Type }>;

export const HEADER_LINE = `${JSON.stringify({ format: TRACE_FORMAT, version: TRACE_VERSION, gvnic: VERSION })}\n`;

export function formatRecordLine(record: TraceRecord): string {
  return `${JSON.stringify(record, roundToThreeDecimals)}\n`;
}

export function formatTrace(records: readonly TraceRecord[]): string {
  return HEADER_LINE + records.map(formatRecordLine).join('');
}

function roundToThreeDecimals(_key: string, value: unknown): unknown {
  const fractional = typeof value === 'number' && !Number.isInteger(value);
  return fractional ? Math.round(value * 1000) / 1000 : value;
}
