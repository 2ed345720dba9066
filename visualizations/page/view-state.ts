// The NIC's state at one position in the records.
import type { InfoRecord, SampleRecord } from '../../src/devtools/trace/records.js';
import { nameOfState } from '../../src/devtools/trace/words.js';
import type { RecordOf, Tape } from './trace-buffer.js';

export interface Moment {
  readonly at: number;
  readonly info: InfoRecord | undefined;
  /** The top-level state. */
  readonly state: string | undefined;
  /** The active leaf states. */
  readonly states: readonly string[];
  /** The last transition, and the state that it left. */
  readonly transition: RecordOf<'transition'> | undefined;
  readonly from: string | undefined;
  readonly linkUp: boolean;
  readonly sample: SampleRecord | undefined;
  /** The samples that rates are taken over, the newest first. */
  readonly recent: readonly SampleRecord[];
  /** How fast a counter was growing, a second. */
  readonly rate: (counter: (sample: SampleRecord) => number | undefined) => number;
  readonly reset: Reset | undefined;
}

export interface Reset {
  readonly began: RecordOf<'transition'>;
  /** Once the device has confirmed it. */
  readonly counts: RecordOf<'reset'> | undefined;
  /** Once the NIC runs again, or will not. */
  readonly ended: RecordOf<'transition'> | undefined;
}

/** Rates are taken over this many samples, or this long if that is less. */
const WINDOW = { samples: 10, ms: 950 };

export function momentOf(tape: Tape): Moment {
  const { index } = tape;
  const transitionAt = tape.search(index, -1, ({ type }) => type === 'transition');
  const transition = tape.last('transition', transitionAt);
  const before = tape.last('transition', transitionAt - 1);
  const sampleAt = sampleFor(tape, transitionAt);
  const sample = tape.last('sample', sampleAt);
  const window = windowBefore(tape, sampleAt);
  const earlier = window.at(-1);
  // A sample knows the parallel regions too, but only if it is the newer of the two.
  const states =
    sampleAt > transitionAt ? sample!.states : transition ? [`nic.${nameOfState(transition)}`] : [];
  return {
    at: tape.records[index]?.at ?? tape.origin,
    info: tape.last('info', index),
    state: transition?.state ?? states[0]?.split('.')[1],
    states,
    transition,
    from: before && `nic.${nameOfState(before)}`,
    linkUp: !states.includes('nic.running.link.down'),
    sample,
    recent: sample ? [sample, ...window] : [],
    rate: (counter) => (sample && earlier ? rateBetween(earlier, sample, counter) : 0),
    reset: lastReset(tape),
  };
}

/** The last one. But the start of a run is sampled just after it, and what came before has no rings. */
function sampleFor(tape: Tape, transitionAt: number): number {
  const last = tape.search(tape.index, -1, ({ type }) => type === 'sample');
  if (last > transitionAt || tape.last('transition', transitionAt)?.state !== 'running')
    return last;
  const next = tape.search(tape.index + 1, 1, ({ type }) => type !== 'info');
  return tape.records[next]?.type === 'sample' ? next : last;
}

/** Never below 0: counters start again when another NIC is opened. */
export function rateBetween(
  first: SampleRecord,
  last: SampleRecord,
  counter: (sample: SampleRecord) => number | undefined,
): number {
  const growth = (counter(last) ?? 0) - (counter(first) ?? 0);
  return last.at > first.at ? Math.max(0, (1000 * growth) / (last.at - first.at)) : 0;
}

/** The samples before one that its rates are taken over, the newest first. */
export function windowBefore(tape: Tape, sampleAt: number): SampleRecord[] {
  const end = tape.records[sampleAt]?.at ?? 0;
  const samples: SampleRecord[] = [];
  tape.search(sampleAt - 1, -1, (record) => {
    // Samples from before a probe belong to another NIC.
    if (record.type !== 'sample') return record.type === 'transition' && record.state === 'probing';
    return samples.push(record) === WINDOW.samples || end - record.at >= WINDOW.ms;
  });
  return samples;
}

/** Starts that fail lead to more resets. Until the NIC runs, they count as one. */
function lastReset(tape: Tape): Reset | undefined {
  const enters = (...states: string[]) => {
    return (record: Tape['records'][number]) =>
      record.type === 'transition' && states.includes(record.state);
  };
  const latest = tape.search(tape.index, -1, enters('resetting'));
  if (latest === -1) return undefined;
  const start = tape.search(latest, -1, enters('running', 'probing')) + 1;
  const first = tape.search(start, 1, enters('resetting'));
  const soFar = (at: number): never => (at <= tape.index ? tape.records[at] : undefined) as never;
  return {
    began: soFar(first),
    counts: soFar(tape.search(first, 1, ({ type }) => type === 'reset')),
    ended: soFar(tape.search(first, 1, enters('running', 'failed', 'closing'))),
  };
}
