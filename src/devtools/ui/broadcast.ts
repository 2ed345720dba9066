// Streams a live trace to any number of browsers in bounded memory, never waiting for a slow one.
import type { ServerResponse } from 'node:http';
import { HEADER_LINE, formatRecordLine, type TraceRecord } from '../trace/records.js';

/** About five minutes of samples. A browser that falls further behind skips ahead. */
const HISTORY_RECORDS = 3000;

interface HistoryEntry {
  readonly type: TraceRecord['type'];
  readonly at: number;
  readonly line: string;
}

export class TraceBroadcaster {
  /** A ring buffer of recent records. Record number `n` is at `n % HISTORY_RECORDS`. */
  readonly #entries: HistoryEntry[] = [];
  #count = 0;
  /** The newest `info` line that the ring has overwritten. A browser that joins late needs it. */
  #evictedInfoLine = '';
  /** The number of the next record to send to each browser. */
  readonly #cursors = new Map<ServerResponse, number>();

  push(record: TraceRecord): void {
    const slot = this.#count++ % HISTORY_RECORDS;
    if (this.#entries[slot]?.type === 'info') this.#evictedInfoLine = this.#entries[slot].line;
    this.#entries[slot] = { type: record.type, at: record.at, line: formatRecordLine(record) };
    for (const response of this.#cursors.keys()) this.#catchUp(response);
  }

  join(response: ServerResponse): void {
    this.#cursors.set(response, this.#oldest);
    response.on('drain', () => this.#catchUp(response));
    response.on('close', () => this.#cursors.delete(response));
    response.write(HEADER_LINE + this.#evictedInfoLine);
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
    const first = Math.max(cursor, this.#oldest);
    let lines = '';
    if (first > cursor) {
      const text = `${first - cursor} records are missing here: the page fell behind.`;
      lines =
        this.#evictedInfoLine +
        formatRecordLine({ type: 'note', at: this.#entries[first % HISTORY_RECORDS]!.at, text });
    }
    for (let n = first; n < this.#count; n++) lines += this.#entries[n % HISTORY_RECORDS]!.line;
    return lines;
  }
}
