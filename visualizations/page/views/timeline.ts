// Draws the timeline: a table of states, bring-up steps, admin commands and notes.
import type { ChaosPlanNote, RecordOf, TraceRecord } from '../../../src/devtools/trace/records.js';
import {
  describeDuration,
  describeResetCounts,
  describeFields,
  describeReason,
} from '../../../src/devtools/trace/event-text.js';
import type { DeviceRecord } from '../../../src/devtools/trace/device-records.js';
import { describeDeviceRecord, isDeviceRecord } from '../../../src/devtools/trace/device-text.js';
import { find, html } from '../dom.js';
import type { TraceBuffer } from '../trace-buffer.js';

interface TimelineRow {
  /** The index of the row's record in the trace. */
  readonly recordIndex: number;
  readonly kind: 'state' | 'step' | 'admin' | 'reset' | 'link' | 'note' | 'access';
  readonly name: string;
  readonly detail?: string;
  readonly status?: string;
  /** A chaos action as JSON, beside its description. */
  readonly source?: string;
  ms?: number;
  /** The index of the record that ends the row's state or step. */
  endIndex?: number;
}

/** The number of rows drawn on each side of the current row. The scrubber reaches the rest. */
const ROWS_EACH_SIDE = 200;

export class Timeline {
  readonly #trace: () => TraceBuffer;
  readonly #box = find('#timeline');
  readonly #detail = find<HTMLInputElement>('#detail');
  #rows: { trace?: TraceBuffer; version: number; all: TimelineRow[] } = { version: 0, all: [] };
  #lastDrawInputs: unknown[] = [];

  constructor(trace: () => TraceBuffer) {
    this.#trace = trace;
    this.#detail.addEventListener('change', () => this.show());
  }

  /** The indexes of the records whose rows are not hidden. */
  get recordIndexes(): number[] {
    return this.#visibleRows(this.#trace()).map(({ recordIndex }) => recordIndex);
  }

  #visibleRows(trace: TraceBuffer): TimelineRow[] {
    if (trace !== this.#rows.trace || trace.version !== this.#rows.version)
      this.#rows = { trace, version: trace.version, all: rowsOf(trace.records) };
    return this.#rows.all.filter(
      ({ kind, status }) =>
        this.#detail.checked || (kind !== 'step' && kind !== 'access' && status !== 'passed'),
    );
  }

  show(): void {
    const trace = this.#trace();
    const rows = this.#visibleRows(trace);
    const current = rows.findLastIndex(({ recordIndex }) => recordIndex <= trace.index);
    const size = `${this.#box.clientWidth} ${this.#box.clientHeight}`;
    const drawInputs = [trace, current, size, rows.length, rows.at(-1)?.recordIndex];
    if (drawInputs.every((part, at) => part === this.#lastDrawInputs[at])) return;
    const moved = drawInputs.slice(0, 3).some((part, at) => part !== this.#lastDrawInputs[at]);
    this.#lastDrawInputs = drawInputs;

    const first = Math.max(0, current - ROWS_EACH_SIDE);
    const elements = rows
      .slice(first, current + ROWS_EACH_SIDE)
      .map((row, at) => drawRow(row, trace, first + at - current));
    find('#timeline tbody').replaceChildren(...elements);
    const now = elements[current - first];
    if (!moved || now === undefined) return;
    // Scroll to the top edge of a row, so that no row is half hidden under the table's heading.
    const top = elements.find(
      ({ offsetTop }) => now.offsetTop - offsetTop < 0.7 * this.#box.clientHeight,
    )!;
    this.#box.scrollTop = top.offsetTop - elements[0]!.offsetTop;
  }
}

function drawRow(
  { recordIndex, kind, name, detail, source, status, ms, endIndex = 0 }: TimelineRow,
  trace: TraceBuffer,
  fromCurrent: number,
): HTMLElement {
  const passed = status === 'passed';
  const took = ms === undefined || endIndex > trace.index ? '' : describeDuration(ms);
  const element = html(
    'tr',
    { class: fromCurrent > 0 ? `${kind} later` : kind, 'aria-current': String(fromCurrent === 0) },
    html('td', {}, ((trace.records[recordIndex]!.at - trace.origin) / 1000).toFixed(3)),
    // A note can be long, so it spans the remaining columns.
    ...(kind === 'note' ? [] : [html('td', {}, name), html('td', {}, took)]),
    html(
      'td',
      { colspan: kind === 'note' ? 3 : 1 },
      kind === 'note' && name !== '' && html('b', {}, `${name}: `),
      status !== undefined &&
        html('b', { class: passed ? 'good' : 'bad' }, `${passed ? '✓' : '✗'} ${status} `),
      detail,
      source !== undefined && html('small', {}, ` ${source}`),
    ),
  );
  element.addEventListener('click', () => trace.seek(recordIndex));
  return element;
}

/** Builds the rows. A state lasts until the next state, and a step until the next transition. */
function rowsOf(records: readonly TraceRecord[]): TimelineRow[] {
  const rows: TimelineRow[] = [];
  let state: TimelineRow | undefined;
  let step: TimelineRow | undefined;
  let actions: ChaosPlanNote['actions'] = [];
  const finish = (row: TimelineRow | undefined, endIndex: number): void => {
    if (row)
      [row.ms, row.endIndex] = [records[endIndex]!.at - records[row.recordIndex]!.at, endIndex];
  };
  const enter = (record: RecordOf<'transition'>, recordIndex: number): void => {
    finish(step, recordIndex);
    if (record.state !== state?.name) {
      finish(state, recordIndex);
      rows.push(
        (state = {
          recordIndex,
          kind: 'state',
          name: record.state,
          detail: describeReason(record),
        }),
      );
    }
    step = record.step === undefined ? undefined : { recordIndex, kind: 'step', name: record.step };
    if (step) rows.push(step);
  };
  records.forEach((record, recordIndex) => {
    if (record.type === 'transition') return enter(record, recordIndex);
    if (record.type === 'note' && record.plan) ({ actions } = record.plan);
    const row = isDeviceRecord(record) ? deviceRowOf(record) : rowOf(record, actions);
    if (row) rows.push({ recordIndex, ...row });
    if (record.type !== 'state') return;
    finish(state, recordIndex);
    state = rows.at(-1);
  });
  return rows;
}

function deviceRowOf(record: DeviceRecord): Omit<TimelineRow, 'recordIndex'> | undefined {
  if (record.type === 'device') return undefined;
  const kinds: Partial<Record<DeviceRecord['type'], TimelineRow['kind']>> = {
    state: 'state',
    access: 'access',
    command: 'admin',
    queue: 'link',
    client: 'link',
  };
  return { kind: kinds[record.type] ?? 'note', ...describeDeviceRecord(record) };
}

function rowOf(
  record: TraceRecord,
  actions: ChaosPlanNote['actions'],
): Omit<TimelineRow, 'recordIndex'> | undefined {
  switch (record.type) {
    case 'admin': {
      const { command: name, status, durationMs: ms } = record;
      return { kind: 'admin', name, status, ms, detail: describeFields(record) };
    }
    case 'reset':
      return { kind: 'reset', name: 'reset confirmed', detail: describeResetCounts(record) };
    case 'link':
      return { kind: 'link', name: record.up ? 'link up' : 'link down' };
    case 'hold':
      return { kind: 'note', name: `rx${record.queue} held`, detail: record.message };
    case 'degraded':
      return { kind: 'note', name: `without ${record.feature}`, detail: record.message };
    case 'worker':
      return { kind: 'note', name: `${record.name} ${record.what}`, detail: record.message };
    case 'note': {
      const action = actions.find(({ number }) => number === record.began);
      if (action === undefined) return { kind: 'note', name: '', detail: record.text };
      return {
        kind: 'note',
        name: `Action ${action.number}`,
        detail: action.text,
        source: record.text,
      };
    }
    default:
      return undefined;
  }
}
