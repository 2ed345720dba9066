// Turns the running totals in samples into rates.
import type { SampleRecord } from '../../../src/devtools/trace/records.js';

export type Counter = (sample: SampleRecord) => number | undefined;

/** Rates are averaged over this many samples or this much time, whichever is shorter. */
const RATE_WINDOW = { samples: 10, ms: 950 };

/** Adds a sample to the samples over which rates are averaged. Both lists are newest first. */
export function slideWindow(window: readonly SampleRecord[], sample: SampleRecord): SampleRecord[] {
  const tooOld = window.findIndex(({ at }) => sample.at - at >= RATE_WINDOW.ms);
  return [sample, ...window.slice(0, Math.min(tooOld + 1 || Infinity, RATE_WINDOW.samples))];
}

/** Returns a counter's growth per second, or 0 if it fell because another NIC was opened. */
export function rateBetween(first: SampleRecord, last: SampleRecord, counter: Counter): number {
  const growth = (counter(last) ?? 0) - (counter(first) ?? 0);
  return last.at > first.at ? Math.max(0, (1000 * growth) / (last.at - first.at)) : 0;
}
