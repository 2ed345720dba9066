// Sends a live trace to any number of browsers, in bounded memory. None is ever waited for.
import type { ServerResponse } from 'node:http';
import { HEADER_LINE, lineOf, type TraceRecord } from '../trace/records.js';

/** Some five minutes of samples. A browser that falls further behind skips ahead. */
const HISTORY = 3000;

interface Entry {
  readonly type: TraceRecord['type'];
  readonly at: number;
  readonly line: string;
}

export class Broadcast {
  /** A ring. Record number `n` is at `n % HISTORY`. */
  readonly #entries: Entry[] = [];
  #count = 0;
  /** The last `info` that has left the history. Latecomers still need it. */
  #preamble = '';
  /** The number of the next record for each browser. */
  readonly #places = new Map<ServerResponse, number>();

  push(record: TraceRecord): void {
    const slot = this.#count++ % HISTORY;
    if (this.#entries[slot]?.type === 'info') this.#preamble = this.#entries[slot].line;
    this.#entries[slot] = { type: record.type, at: record.at, line: lineOf(record) };
    for (const response of this.#places.keys()) this.#catchUp(response);
  }

  join(response: ServerResponse): void {
    this.#places.set(response, this.#oldest);
    response.on('drain', () => this.#catchUp(response));
    response.on('close', () => this.#places.delete(response));
    response.write(HEADER_LINE + this.#preamble);
    this.#catchUp(response);
  }

  end(): void {
    this.push({ type: 'end', at: this.#entries[(this.#count - 1) % HISTORY]?.at ?? 0 });
    for (const [response, place] of this.#places) response.end(this.#linesFrom(place));
    this.#places.clear();
  }

  get #oldest(): number {
    return Math.max(0, this.#count - HISTORY);
  }

  #catchUp(response: ServerResponse): void {
    const place = this.#places.get(response);
    if (place === undefined || place === this.#count || response.writableNeedDrain) return;
    this.#places.set(response, this.#count);
    response.write(this.#linesFrom(place));
  }

  #linesFrom(place: number): string {
    const first = Math.max(place, this.#oldest);
    let lines = '';
    if (first > place) {
      const text = `${first - place} records are missing here: the page fell behind.`;
      lines =
        this.#preamble + lineOf({ type: 'note', at: this.#entries[first % HISTORY]!.at, text });
    }
    for (let n = first; n < this.#count; n++) lines += this.#entries[n % HISTORY]!.line;
    return lines;
  }
}
