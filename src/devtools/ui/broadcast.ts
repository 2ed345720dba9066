// Streams a live trace to any number of browsers in bounded memory, never waiting for a slow one.
import type { ServerResponse } from 'node:http';
import { EvictedRecords } from '../trace/evicted.js';
import { HEADER_LINE, formatRecordLine, type TraceRecord } from '../trace/records.js';

/** About five minutes of samples. A browser that falls further behind skips ahead. */
const HISTORY_RECORDS = 3000;

export class TraceBroadcaster {
  /** A ring buffer of recent records. Record number `n` is at `n % HISTORY_RECORDS`. */
  readonly #entries: TraceRecord[] = [];
  #count = 0;
  /** The overwritten records that a browser still needs if it joins late or falls behind. */
  readonly #evicted = new EvictedRecords();
  /** The number of the next record to send to each browser. */
  readonly #cursors = new Map<ServerResponse, number>();

  push(record: TraceRecord): void {
    const slot = this.#count++ % HISTORY_RECORDS;
    if (this.#entries[slot]) this.#evicted.push(this.#entries[slot]);
    this.#entries[slot] = record;
    for (const response of this.#cursors.keys()) this.#catchUp(response);
  }

  join(response: ServerResponse): void {
    this.#cursors.set(response, 0);
    response.on('drain', () => this.#catchUp(response));
    response.on('close', () => this.#cursors.delete(response));
    response.write(HEADER_LINE);
    this.#catchUp(response);
  }

  end(): void {
    this.push({ type: 'end', at: this.#entries[(this.#count - 1) % HISTORY_RECORDS]?.at ?? 0 });
    for (const [response, cursor] of this.#cursors) response.end(this.#linesFrom(cursor));
    this.#cursors.clear();
  }

  get #oldest(): number {
    return Math.max(0, this.#count - HISTORY_RECORDS);
  }

  #catchUp(response: ServerResponse): void {
    const cursor = this.#cursors.get(response);
    if (cursor === undefined || cursor === this.#count || response.writableNeedDrain) return;
    this.#cursors.set(response, this.#count);
    response.write(this.#linesFrom(cursor));
  }

  #linesFrom(cursor: number): string {
    const records = this.#evicted.from(cursor);
    for (let n = Math.max(cursor, this.#oldest); n < this.#count; n++)
      records.push(this.#entries[n % HISTORY_RECORDS]!);
    return records.map(formatRecordLine).join('');
  }
}
