// Limits how many records a second a driver can cause, and says how many were left out.
import type { DeviceRecord } from './device-records.js';
import type { TraceRecord } from './records.js';

/**
 * The most records of each type in one second. A flood of one type leaves the others whole. Taking
 * down 16 queue pairs and making them again takes about 140 commands and 64 changes of a queue.
 */
const LIMITS: Partial<Record<DeviceRecord['type'], number>> = {
  access: 500,
  command: 300,
  queue: 200,
  state: 100,
  client: 50,
  violation: 100,
};
const WINDOW_MS = 1000;

export class RateLimit {
  readonly #emit: (record: TraceRecord) => void;
  readonly #counts = new Map<DeviceRecord['type'], number>();
  #windowStart = -Infinity;

  constructor(emit: (record: TraceRecord) => void) {
    this.#emit = emit;
  }

  push(record: DeviceRecord): void {
    this.tick(record.at);
    if (this.#counts.size === 0) this.#windowStart = record.at;
    const count = (this.#counts.get(record.type) ?? 0) + 1;
    this.#counts.set(record.type, count);
    if (count <= (LIMITS[record.type] ?? Infinity)) this.#emit(record);
  }

  tick(at: number): void {
    if (at - this.#windowStart >= WINDOW_MS) this.flush(at);
  }

  /** Ends the current second, with a note if any of its records were left out. */
  flush(at: number): void {
    const excess = [...this.#counts]
      .map(([type, count]) => ({ type, count: count - (LIMITS[type] ?? Infinity) }))
      .filter(({ count }) => count > 0);
    this.#counts.clear();
    if (excess.length === 0) return;
    const missing = excess.reduce((sum, { count }) => sum + count, 0);
    const parts = excess.map(({ type, count }) => `${count} of the type “${type}”`).join(', ');
    const text = `Too many records came in one second, so some are left out: ${parts}.`;
    this.#emit({ type: 'note', at, text, missing });
  }
}
