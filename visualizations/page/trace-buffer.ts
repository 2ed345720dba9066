import { isDeviceRecord } from '../../src/devtools/trace/device-text.js';
import { EvictedRecords } from '../../src/devtools/trace/evicted.js';
import type { RecordOf, TraceRecord } from '../../src/devtools/trace/records.js';

/** The most records that are kept from a live NIC: about half an hour's worth. */
const MAX_LIVE_RECORDS = 20_000;

/** The trace records that the page has loaded, and the position that the user is viewing. */
export class TraceBuffer {
  records: TraceRecord[] = [];
  /** The time of the first record. Displayed times are relative to it. */
  origin = 0;
  /** Incremented whenever `records` changes, so that views know when their caches are stale. */
  version = 0;
  /** Whether more records may come. */
  live: boolean;
  isThinned = false;

  readonly #onChange: () => void;
  /** The index of the selected record, or undefined while the page follows the newest record. */
  #selected: number | undefined;

  constructor(live: boolean, onChange: () => void) {
    this.live = live;
    this.#onChange = onChange;
  }

  get index(): number {
    return this.#selected ?? this.records.length - 1;
  }

  get following(): boolean {
    return this.#selected === undefined;
  }

  append(records: readonly TraceRecord[]): void {
    if (this.records.length === 0) this.origin = records[0]?.at ?? 0;
    // A device's times are shown as they are, so that they match what `gvnic serve` prints.
    if (records.some(isDeviceRecord)) this.origin = 0;
    for (const record of records) this.records.push(record);
    this.isThinned ||= records.some((record) => record.type === 'note' && record.thinned);
    if (this.live && this.records.length > MAX_LIVE_RECORDS) this.#forgetOldest();
    this.version++;
    this.#onChange();
  }

  end(): void {
    this.live = false;
    this.append([]);
  }

  seek(index: number | undefined): void {
    this.#selected = index && Math.max(0, Math.min(index, this.records.length - 1));
    this.#onChange();
  }

  /** Searches from `start` in `direction`, and returns the index of the first match, or -1. */
  search(start: number, direction: 1 | -1, test: (record: TraceRecord) => boolean): number {
    for (let at = start; at >= 0 && at < this.records.length; at += direction) {
      if (test(this.records[at]!)) return at;
    }
    return -1;
  }

  /** Returns the last record of the given type at or before `index`. */
  last<Type extends TraceRecord['type']>(type: Type, index: number): RecordOf<Type> | undefined {
    return this.records[this.search(index, -1, (record) => record.type === type)] as never;
  }

  #forgetOldest(): void {
    const evicted = new EvictedRecords();
    const count = this.records.length - 0.9 * MAX_LIVE_RECORDS;
    for (const record of this.records.slice(0, count)) evicted.push(record);
    const kept = evicted.from(0);
    this.records.splice(0, count, ...kept);
    this.#selected &&= Math.max(0, this.#selected - count + kept.length);
  }
}
