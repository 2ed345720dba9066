// Chooses the few old records that must outlive a bounded history, for the page to stay true.
import type { TraceRecord } from './records.js';

/** Past this many records of one reset, its steps and admin commands are no longer kept. */
const MAX_RESET_RECORDS = 200;
const STATEFUL_TYPES = new Set(['info', 'link', 'transition', 'state', 'client', 'device']);

interface NumberedRecord {
  /** The record's position among all records, from 0. */
  readonly number: number;
  readonly record: TraceRecord;
}

/**
 * Takes each record that a bounded history evicts, oldest first. It keeps the first record, the
 * last reset from its start to its end, and the latest records that say what state the NIC is in.
 * Of a device's records, it keeps the latest state and sample, and the last finding of each kind.
 */
export class EvictedRecords {
  #count = 0;
  #lastAt = 0;
  /** The records that the evicted notes of earlier gaps stood for, less those notes themselves. */
  #missingEarlier = 0;
  readonly #latest = new Map<string, NumberedRecord>();
  #lastReset: NumberedRecord[] = [];
  #isResetting = false;
  #state: string | undefined;
  /** True until the first sample of the current state, which has the counters at its start. */
  #awaitsSample = false;
  #hasJustEndedReset = false;

  push(record: TraceRecord): void {
    const entry = { number: this.#count++, record };
    this.#lastAt = record.at;
    if (entry.number === 0) this.#latest.set('first', entry);
    if (STATEFUL_TYPES.has(record.type)) this.#latest.set(record.type, entry);
    if (record.type === 'violation' || record.type === 'warning')
      this.#latest.set(`${record.type} ${record.name}`, entry);
    if (record.type === 'note' && record.missing) this.#missingEarlier += record.missing - 1;

    if (record.type === 'transition' && record.state !== this.#state)
      this.#enter(entry, record.state);
    else if (record.type === 'sample') this.#takeSample(entry);
    else if (this.#isResetting && (record.type === 'reset' || this.#hasRoom))
      this.#lastReset.push(entry);
  }

  /**
   * Returns the kept records from number `first` on, and then a note of how many others are gone.
   * Returns nothing if no record from `first` on was evicted.
   */
  from(first: number): TraceRecord[] {
    const kept = [...new Set([...this.#latest.values(), ...this.#lastReset])]
      .filter(({ number }) => number >= first)
      .toSorted((a, b) => a.number - b.number)
      .map(({ record }) => record);
    const missing = this.#count - first - kept.length + this.#missingEarlier;
    if (missing <= 0) return kept;
    const keeps = this.#latest.has('device') ? 'The last finding of each kind' : 'The last reset';
    const text = `${missing} records are missing here: older records are gone. ${keeps} is always kept.`;
    return [...kept, { type: 'note', at: this.#lastAt, text, missing }];
  }

  get #hasRoom(): boolean {
    return this.#lastReset.length < MAX_RESET_RECORDS;
  }

  #enter(entry: NumberedRecord, state: string): void {
    if (state === 'probing') this.#latest.set('probe', entry);
    if (state === 'resetting' && !this.#isResetting) {
      // The device's drops since it last started count towards a reset that was found late.
      this.#lastReset = ['running', 'running sample'].flatMap((key) => this.#latest.get(key) ?? []);
      this.#isResetting = true;
    }
    if (state === 'running') this.#latest.set('running', entry);
    const ends = ['running', 'failed', 'closing', 'probing'].includes(state);
    this.#hasJustEndedReset = this.#isResetting && ends;
    if (this.#isResetting && (ends || this.#hasRoom)) this.#lastReset.push(entry);
    if (ends) this.#isResetting = false;
    [this.#state, this.#awaitsSample] = [state, true];
  }

  #takeSample(entry: NumberedRecord): void {
    if (!this.#awaitsSample) return;
    this.#awaitsSample = false;
    if (this.#state === 'running') this.#latest.set('running sample', entry);
    if (this.#hasJustEndedReset || (this.#isResetting && this.#hasRoom))
      this.#lastReset.push(entry);
  }
}
