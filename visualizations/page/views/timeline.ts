import type { TraceRecord } from '../../../src/devtools/trace/records.js';
import {
  describeDuration,
  describeResetCounts,
  describeFields,
  describeReason,
} from '../../../src/devtools/trace/words.js';
import { find, html } from '../dom.js';
import type { RecordOf, Tape } from '../trace-buffer.js';

interface Row {
  /** Of its record, on the tape. */
  readonly place: number;
  readonly kind: 'state' | 'step' | 'admin' | 'reset' | 'link' | 'note';
  readonly name: string;
  readonly detail?: string;
  readonly status?: string;
  ms?: number;
}

/** Rows that are drawn on each side of the current one. The scrubber reaches the rest. */
const REACH = 200;

export class Timeline {
  readonly #tape: () => Tape;
  readonly #box = find('#timeline');
  readonly #detail = find<HTMLInputElement>('#detail');
  #rows: { tape?: Tape; version: number; all: Row[] } = { version: 0, all: [] };
  #drawn: unknown[] = [];

  constructor(tape: () => Tape) {
    this.#tape = tape;
    this.#detail.addEventListener('change', () => this.show());
  }

  show(): void {
    const tape = this.#tape();
    if (tape !== this.#rows.tape || tape.version !== this.#rows.version)
      this.#rows = { tape, version: tape.version, all: rowsOf(tape.records) };
    const rows = this.#rows.all.filter(
      ({ kind, status }) => this.#detail.checked || (kind !== 'step' && status !== 'passed'),
    );
    const current = rows.findLastIndex(({ place }) => place <= tape.index);
    const size = `${this.#box.clientWidth} ${this.#box.clientHeight}`;
    const drawn = [tape, current, size, rows.length, rows[0]?.place];
    if (drawn.every((part, at) => part === this.#drawn[at])) return;
    const moved = drawn.slice(0, 3).some((part, at) => part !== this.#drawn[at]);
    this.#drawn = drawn;

    const first = Math.max(0, current - REACH);
    const elements = rows
      .slice(first, current + REACH)
      .map((row, at) => draw(row, tape, first + at - current));
    find('#timeline tbody').replaceChildren(...elements);
    const now = elements[current - first];
    if (!moved || now === undefined) return;
    // To the top of a row, so that none is half under the heading.
    const top = elements.find(
      ({ offsetTop }) => now.offsetTop - offsetTop < 0.7 * this.#box.clientHeight,
    )!;
    this.#box.scrollTop = top.offsetTop - elements[0]!.offsetTop;
  }
}

function draw(
  { place, kind, name, detail, status, ms }: Row,
  tape: Tape,
  fromCurrent: number,
): HTMLElement {
  const passed = status === 'passed';
  const element = html(
    'tr',
    { class: fromCurrent > 0 ? `${kind} later` : kind, 'aria-current': String(fromCurrent === 0) },
    html('td', {}, ((tape.records[place]!.at - tape.origin) / 1000).toFixed(3)),
    // A note can be long, and has the width of the row.
    ...(kind === 'note'
      ? []
      : [html('td', {}, name), html('td', {}, ms === undefined ? '' : describeDuration(ms))]),
    html(
      'td',
      { colspan: kind === 'note' ? 3 : 1 },
      kind === 'note' && name !== '' && html('b', {}, `${name}: `),
      status !== undefined &&
        html('b', { class: passed ? 'good' : 'bad' }, `${passed ? '✓' : '✗'} ${status} `),
      detail,
    ),
  );
  element.addEventListener('click', () => tape.seek(place));
  return element;
}

/** A state lasts until the next state, and a step until the next transition of any kind. */
function rowsOf(records: readonly TraceRecord[]): Row[] {
  const rows: Row[] = [];
  let state: Row | undefined;
  let step: Row | undefined;
  const finish = (row: Row | undefined, at: number): void => {
    if (row) row.ms = at - records[row.place]!.at;
  };
  const enter = (record: RecordOf<'transition'>, place: number): void => {
    finish(step, record.at);
    if (record.state !== state?.name) {
      finish(state, record.at);
      rows.push(
        (state = { place, kind: 'state', name: record.state, detail: describeReason(record) }),
      );
    }
    step = record.step === undefined ? undefined : { place, kind: 'step', name: record.step };
    if (step) rows.push(step);
  };
  records.forEach((record, place) => {
    if (record.type === 'transition') return enter(record, place);
    const row = rowOf(record);
    if (row) rows.push({ place, ...row });
  });
  return rows;
}

function rowOf(record: TraceRecord): Omit<Row, 'place'> | undefined {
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
    case 'note':
      return { kind: 'note', name: '', detail: record.text };
    default:
      return undefined;
  }
}
