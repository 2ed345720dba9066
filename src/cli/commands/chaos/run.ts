import { createHash, randomInt } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { recordTrace } from '../../../devtools/trace/recorder.js';
import { describeDuration } from '../../../devtools/trace/event-text.js';
import { addCounters } from '../../../util/counters.js';
import { CommandError, UsageError } from '../../shared/errors.js';
import { onInterrupt } from '../../shared/signals.js';
import {
  formatCount,
  print,
  printJson,
  printNote,
  shellQuote,
  showProgress,
} from '../../shared/output.js';
import { pathOrStdout } from '../../shared/standard-streams.js';
import { runSeed, type FailedSeed, type ChaosJob } from './batch.js';
import { runSeeds } from './pool.js';

export interface ChaosFlags extends ChaosJob {
  readonly trace?: string;
  readonly seed?: number;
  readonly runs?: number;
  readonly jobs?: number;
  readonly json?: boolean;
}

const LAST_SEED = 2 ** 32 - 1;
/** The interval between progress lines when standard error is not a terminal. */
const LOG_MS = 30_000;

/** The time allowed for output to be flushed before the process is forced to exit. */
const FLUSH_BEFORE_EXIT_MS = 500;

export async function runChaos(flags: ChaosFlags): Promise<void> {
  try {
    await runAndReport(flags);
  } finally {
    // The app may have left a real timer or a socket open.
    if (flags.app !== undefined) setTimeout(() => process.exit(), FLUSH_BEFORE_EXIT_MS).unref();
  }
}

async function runAndReport(flags: ChaosFlags): Promise<void> {
  const { seed: given, json, trace, format, only, app, jobs = availableParallelism() } = flags;
  const job = { format, only, app };
  const seed = given ?? randomInt(2 ** 31);
  const runs = flags.runs ?? (given === undefined ? 100 : 1);
  if (only && (given === undefined || runs > 1))
    throw new UsageError('--only goes with one --seed.');
  if (runs > 1 && seed + runs - 1 > LAST_SEED)
    throw new UsageError(`Seeds end at ${LAST_SEED}. Give a lower --seed, or fewer --runs.`);

  const totals = { passed: 0, left: 0, delivered: 0, resets: 0, failedNics: 0 };
  const combinedDigest = createHash('sha256');
  let failed: FailedSeed | undefined;
  let isInterrupted = false;
  // With --app, leave Ctrl-C alone: an app stuck in a loop would never let a signal handler run.
  if (app === undefined) onInterrupt(() => (isInterrupted = true));
  const stopProgress = reportProgress(seed, runs, () => totals.passed);
  try {
    for await (const outcome of runSeeds(job, { first: seed, count: runs }, jobs)) {
      for (const { digest, ...counts } of outcome.passed) {
        addCounters(totals, { passed: 1, ...counts });
        combinedDigest.update(digest);
      }
      if ((failed = outcome.failed) || isInterrupted) break;
    }
  } finally {
    stopProgress();
  }

  if (trace !== undefined) {
    const last = { only: failed?.failure.only ?? only, trace: true };
    const traced = await runSeed(job, failed?.seed ?? seed + totals.passed - 1, last);
    await recordTrace(traced.trace!, pathOrStdout(trace)).close();
  }
  if (failed) return reportFailure(failed, flags);
  const digest = combinedDigest.digest('hex').slice(0, 16);
  if (json) return printJson({ ok: true, seed, ...totals, digest });
  return print(
    `${formatCount(totals.passed)} clean from seed ${seed}: ${formatCount(totals.left)} frames left, ${formatCount(totals.delivered)} packets delivered, ` +
      `${formatCount(totals.resets)} resets, ${formatCount(totals.failedNics)} NICs given up on in good order. Digest ${digest}.`,
  );
}

/** Starts to print progress, and returns a function that stops the printing. */
function reportProgress(seed: number, runs: number, passed: () => number): () => void {
  const start = performance.now();
  const describe = (): string => {
    const done = passed();
    const leftMs = ((performance.now() - start) * (runs - done)) / done;
    const left = leftMs > 120_000 ? `${Math.round(leftMs / 60_000)} min` : describeDuration(leftMs);
    return `seed ${seed + done}: ${formatCount(done)} of ${formatCount(runs)} passed${done > 1 ? `, ${left} to go` : ''}`;
  };
  if (process.stderr.isTTY) return showProgress(describe);
  const timer = setInterval(() => void printNote(describe()), LOG_MS).unref();
  return () => clearInterval(timer);
}

async function reportFailure(
  { seed, format, failure: { message, actions, only } }: FailedSeed,
  flags: ChaosFlags,
): Promise<never> {
  const seedFlags = [
    flags.app === undefined ? [] : `--app ${shellQuote(flags.app)}`,
    `--seed ${seed}`,
    flags.format ? `--format ${flags.format}` : [],
    `--only ${only.join(',') || 'none'}`,
  ]
    .flat()
    .join(' ');
  const replay = `gvnic chaos ${seedFlags}`;
  const actionsHeading = [
    "It takes no action: the seed's device and plain traffic are enough.",
    'It takes this action:',
  ][actions.length];
  const lines = [
    `Seed ${seed}, in ${format}. ${message}`,
    actionsHeading ?? `It takes these ${actions.length} actions:`,
    ...actions.map((action) => `  ${JSON.stringify(action)}`),
  ];
  if (flags.json) await printJson({ ok: false, seed, format, message, actions, replay });
  else await print(lines.join('\n'));
  throw new CommandError(`Replay it with: ${replay}\nSee it with: gvnic ui ${seedFlags}`);
}
