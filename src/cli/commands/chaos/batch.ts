// Runs consecutive chaos seeds, on any thread, and keeps only the results that the summary needs.
import { chaos, type ChaosOptions, type ChaosResult } from '../../../entries/testing.js';
import { sumCounters } from '../../../util/counters.js';
import { loadApp, type AppFile } from './app-file.js';

/** The options that all seeds of one command share. They can be posted to a worker thread. */
export interface ChaosJob extends Pick<ChaosOptions, 'format' | 'only'> {
  readonly app?: string | undefined;
}

export interface SeedBatch {
  readonly first: number;
  readonly count: number;
}

export interface PassedSeed {
  readonly left: number;
  readonly delivered: number;
  readonly resets: number;
  readonly failedNics: number;
  readonly digest: string;
}

export type FailedSeed = Extract<ChaosResult, { ok: false }>;

/** The results of a batch, which stops at its first failed seed. */
export interface BatchResult {
  readonly passed: readonly PassedSeed[];
  readonly failed?: FailedSeed;
}

/** The app's module is loaded only once, because each thread runs only one job. */
let loading: Promise<AppFile> | undefined;

export async function runSeed(
  { app, ...flags }: ChaosJob,
  seed: number,
  more: ChaosOptions = {},
): Promise<ChaosResult> {
  const { options, script } = await (loading ??= loadApp(app));
  return chaos(seed, { ...options, ...flags, ...more }, script);
}

export async function runBatch(job: ChaosJob, { first, count }: SeedBatch): Promise<BatchResult> {
  const passed: PassedSeed[] = [];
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
