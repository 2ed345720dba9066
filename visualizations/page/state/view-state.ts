// Works out the NIC's state at the selected position in the trace, for the views to draw.
import type { InfoRecord, SampleRecord } from '../../src/devtools/trace/records.js';
import { nameOfState } from '../../src/devtools/trace/event-text.js';
import type { RecordOf, TraceBuffer } from './trace-buffer.js';

export interface ViewState {
  readonly at: number;
  readonly info: InfoRecord | undefined;
  /** The top-level state. */
  readonly state: string | undefined;
  /** The active leaf states. */
  readonly states: readonly string[];
  /** The latest transition. */
  readonly transition: RecordOf<'transition'> | undefined;
  /** The path of the state that the latest transition left. */
  readonly from: string | undefined;
  readonly linkUp: boolean;
  readonly sample: SampleRecord | undefined;
  /** The samples over which rates are averaged, newest first. */
  readonly recent: readonly SampleRecord[];
  /** Returns a counter's growth per second over the `recent` samples. */
  readonly rate: (counter: (sample: SampleRecord) => number | undefined) => number;
  readonly reset: ResetProgress | undefined;
}

export interface ResetProgress {
  readonly began: RecordOf<'transition'>;
  /** The reset's packet counts. Undefined until the device has confirmed the reset. */
  readonly counts: RecordOf<'reset'> | undefined;
  /** The transition to `running`, `failed` or `closing`. Undefined while the reset is under way. */
  readonly ended: RecordOf<'transition'> | undefined;
}

/** Rates are averaged over this many samples or this much time, whichever is shorter. */
const RATE_WINDOW = { samples: 10, ms: 950 };

export function viewStateOf(trace: TraceBuffer): ViewState {
  const { index } = trace;
  const transitionAt = trace.search(index, -1, ({ type }) => type === 'transition');
  const transition = trace.last('transition', transitionAt);
  const before = trace.last('transition', transitionAt - 1);
  const sampleAt = sampleIndexToShow(trace, transitionAt);
  const sample = trace.last('sample', sampleAt);
  const window = rateWindowBefore(trace, sampleAt);
  const earlier = window.at(-1);
  // Prefer the sample, which also lists the parallel regions, unless the transition is newer.
  const states =
    sampleAt > transitionAt ? sample!.states : transition ? [`nic.${nameOfState(transition)}`] : [];
  return {
    at: trace.records[index]?.at ?? trace.origin,
    info: trace.last('info', index),
    state: transition?.state ?? states[0]?.split('.')[1],
    states,
    transition,
    from: before && `nic.${nameOfState(before)}`,
    linkUp: !states.includes('nic.running.link.down'),
    sample,
    recent: sample ? [sample, ...window] : [],
    rate: (counter) => (sample && earlier ? rateBetween(earlier, sample, counter) : 0),
    reset: lastReset(trace),
  };
}

/**
 * Returns the index of the sample to show, which is normally the latest. Just after the NIC enters
 * `running`, the latest sample has no rings yet, so the sample that follows is used.
 */
function sampleIndexToShow(trace: TraceBuffer, transitionAt: number): number {
  const last = trace.search(trace.index, -1, ({ type }) => type === 'sample');
  if (last > transitionAt || trace.last('transition', transitionAt)?.state !== 'running')
    return last;
  const next = trace.search(trace.index + 1, 1, ({ type }) => type !== 'info');
  return trace.records[next]?.type === 'sample' ? next : last;
}

/** Returns a counter's growth per second, or 0 if it fell because another NIC was opened. */
export function rateBetween(
  first: SampleRecord,
  last: SampleRecord,
  counter: (sample: SampleRecord) => number | undefined,
): number {
  const growth = (counter(last) ?? 0) - (counter(first) ?? 0);
  return last.at > first.at ? Math.max(0, (1000 * growth) / (last.at - first.at)) : 0;
}

/** Returns the earlier samples in the rate window of the sample at `sampleAt`, newest first. */
export function rateWindowBefore(trace: TraceBuffer, sampleAt: number): SampleRecord[] {
  const end = trace.records[sampleAt]?.at ?? 0;
  const samples: SampleRecord[] = [];
  trace.search(sampleAt - 1, -1, (record) => {
    // Samples from before a probe belong to another NIC.
    if (record.type !== 'sample') return record.type === 'transition' && record.state === 'probing';
    return samples.push(record) === RATE_WINDOW.samples || end - record.at >= RATE_WINDOW.ms;
  });
  return samples;
}

/** Finds the latest reset. Resets caused by failed restarts count as part of the first one. */
function lastReset(trace: TraceBuffer): ResetProgress | undefined {
  const enters = (...states: string[]) => {
    return (record: TraceBuffer['records'][number]) =>
      record.type === 'transition' && states.includes(record.state);
  };
  const latest = trace.search(trace.index, -1, enters('resetting'));
  if (latest === -1) return undefined;
  const start = trace.search(latest, -1, enters('running', 'probing')) + 1;
  const first = trace.search(start, 1, enters('resetting'));
  const recordIfReached = (at: number): never =>
    (at <= trace.index ? trace.records[at] : undefined) as never;
  return {
    began: recordIfReached(first),
    counts: recordIfReached(trace.search(first, 1, ({ type }) => type === 'reset')),
    ended: recordIfReached(trace.search(first, 1, enters('running', 'failed', 'closing'))),
  };
}
