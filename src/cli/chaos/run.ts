import { createHash, randomInt } from 'node:crypto';
import { chaos, type ChaosOptions } from '../../devtools/testing/index.js';
import { recordTrace } from '../../devtools/trace/record.js';
import { CommandError, UsageError } from '../errors.js';
import { count, print, printJson, showProgress } from '../output.js';
import { outputAt } from '../standard-streams.js';

export interface ChaosFlags extends Omit<ChaosOptions, 'trace'> {
  readonly trace?: string;
  readonly seed?: number;
  readonly runs?: number;
  readonly json?: boolean;
}

export async function runChaos({
  seed: given,
  runs: asked,
  json,
  trace,
  ...options
}: ChaosFlags): Promise<void> {
  const seed = given ?? randomInt(2 ** 31);
  const runs = asked ?? (given === undefined ? 100 : 1);
  if (options.only && (given === undefined || runs > 1))
    throw new UsageError('--only goes with one --seed.');
  const totals = { passed: 0, left: 0, delivered: 0, resets: 0, failedNics: 0 };
  const course = createHash('sha256');
  const hideProgress = showProgress(
    () => `seed ${seed + totals.passed}: ${count(totals.passed)} of ${count(runs)} passed`,
  );

  while (totals.passed < runs) {
    const result = await chaos(seed + totals.passed, options);
    if (trace !== undefined && (!result.ok || totals.passed === runs - 1)) {
      const only = result.ok ? options.only : result.failure.only;
      const traced = await chaos(result.seed, { ...options, only, trace: true });
      await recordTrace(traced.trace!, outputAt(trace)).close();
    }
    if (!result.ok) {
      hideProgress();
      const { message, actions, only } = result.failure;
      const format = options.format ? ` --format ${options.format}` : '';
      const flags = `--seed ${result.seed}${format} --only ${only.join(',') || 'none'}`;
      const replay = `gvnic chaos ${flags}`;
      const shown = actions.map((action) => `  ${JSON.stringify(action)}`);
      if (json)
        await printJson({
          ok: false,
          seed: result.seed,
          format: result.format,
          message,
          actions,
          replay,
        });
      else
        await print(
          [
            `Seed ${result.seed}, in ${result.format}. ${message}`,
            `It takes these ${actions.length} actions:`,
            ...shown,
          ].join('\n'),
        );
      throw new CommandError(`Replay it with: ${replay}\nSee it with: gvnic ui ${flags}`);
    }
    const { left, delivered, events, failure, digest } = result.report;
    totals.passed++;
    totals.left += left;
    totals.delivered += delivered;
    totals.resets += events.filter(({ type }) => type === 'reset').length;
    if (failure) totals.failedNics++;
    course.update(digest);
  }

  hideProgress();
  const digest = course.digest('hex').slice(0, 16);
  if (json) return printJson({ ok: true, seed, ...totals, digest });
  return print(
    `${count(runs)} clean from seed ${seed}: ${count(totals.left)} frames left, ${count(totals.delivered)} packets delivered, ` +
      `${count(totals.resets)} resets, ${count(totals.failedNics)} NICs given up on in good order. Digest ${digest}.`,
  );
}
