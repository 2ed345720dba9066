// Runs consecutive seeds, on any thread, and keeps of each only what the summary needs.
import { chaos, type ChaosOptions, type ChaosResult } from '../../../entries/testing.js';
import { sumCounters } from '../../../util/counters.js';
import { loadApp, type AppFile } from './app-file.js';

/** What all the seeds of one command share. It can be sent to a thread. */
export interface Job extends Pick<ChaosOptions, 'format' | 'only'> {
  readonly app?: string | undefined;
}

export interface Batch {
  readonly first: number;
  readonly count: number;
}

export interface Passed {
  readonly left: number;
  readonly delivered: number;
  readonly resets: number;
  readonly failedNics: number;
  readonly digest: string;
}

export type Failed = Extract<ChaosResult, { ok: false }>;

/** The seeds that passed, up to the first that did not. */
export interface Outcome {
  readonly passed: readonly Passed[];
  readonly failed?: Failed;
}

/** A thread has one job, and so one app. */
let loading: Promise<AppFile> | undefined;

export async function runSeed(
  { app, ...flags }: Job,
  seed: number,
  more: ChaosOptions = {},
): Promise<ChaosResult> {
  const { options, script } = await (loading ??= loadApp(app));
  return chaos(seed, { ...options, ...flags, ...more }, script);
}

export async function runBatch(job: Job, { first, count }: Batch): Promise<Outcome> {
  const passed: Passed[] = [];
  for (let seed = first; seed < first + count; seed++) {
    const result = await runSeed(job, seed);
    if (!result.ok) return { passed, failed: result };
    const { report } = result;
    const nics = [report, report.peer ?? [], report.output ?? []].flat();
    const counts = nics.map(({ left, delivered, events, failure }) => ({
      left,
      delivered,
      resets: events.filter(({ type }) => type === 'reset').length,
      failedNics: failure ? 1 : 0,
    }));
    passed.push({ ...sumCounters(counts), digest: report.digest });
  }
  return { passed };
}
