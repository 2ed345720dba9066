import type { TraceRecord } from '../../src/devtools/trace/records.js';

/** Of a live NIC, some half an hour. */
const MAX_LIVE_RECORDS = 20_000;

/** The records that the page has, and its place among them. */
export class Tape {
  records: TraceRecord[] = [];
  /** Time is shown from here. */
  origin = 0;
  /** Counts changes to `records`, for views that keep what they worked out from them. */
  version = 0;
  /** Whether more records may come. */
  live: boolean;

  readonly #onChange: () => void;
  /** Absent while it follows the newest record. */
  #place: number | undefined;

  constructor(live: boolean, onChange: () => void) {
    this.live = live;
    this.#onChange = onChange;
  }

  get index(): number {
    return this.#place ?? this.records.length - 1;
  }

  get following(): boolean {
    return this.#place === undefined;
  }

  append(records: readonly TraceRecord[]): void {
    if (this.records.length === 0) this.origin = records[0]?.at ?? 0;
    for (const record of records) this.records.push(record);
    if (this.live && this.records.length > MAX_LIVE_RECORDS) this.#forgetOldest();
    this.version++;
    this.#onChange();
  }

  end(): void {
    this.live = false;
    this.append([]);
  }

  seek(index: number | undefined): void {
    this.#place = index && Math.max(0, Math.min(index, this.records.length - 1));
    this.#onChange();
  }

  /** The place of the nearest record that passes `test`, from `start` on in a direction, or -1. */
  search(start: number, direction: 1 | -1, test: (record: TraceRecord) => boolean): number {
    for (let at = start; at >= 0 && at < this.records.length; at += direction) {
      if (test(this.records[at]!)) return at;
    }
    return -1;
  }

  /** The last record of a type, up to and with the one at `index`. */
  last<Type extends TraceRecord['type']>(type: Type, index: number): RecordOf<Type> | undefined {
    return this.records[this.search(index, -1, (record) => record.type === type)] as never;
  }

  #forgetOldest(): void {
    const forgotten = this.records.splice(0, this.records.length - 0.9 * MAX_LIVE_RECORDS);
    const info = forgotten.findLast(({ type }) => type === 'info');
    if (info) this.records[0] = { ...info, at: this.records[0]!.at };
    this.#place &&= Math.max(0, this.#place - forgotten.length);
  }
}

export type RecordOf<Type extends TraceRecord['type']> = Extract<TraceRecord, { type: Type }>;
