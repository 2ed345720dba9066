// Runs the whole selftest: the pass-or-fail steps in each format, and then the survey.
import type { NicOptions } from '../../nic/options.js';
import type { Format } from '../../protocol/formats.js';
import { failedToClose, allStepsPassed, runEachFormat, type FormatRun } from './steps.js';
import { readRegistersAtProbe, survey, skippedSurvey, type Survey } from './survey/survey.js';
import type { SelftestTarget } from './target.js';

export interface SelftestOptions extends Pick<NicOptions, 'mtu' | 'poll'> {
  /** The only format to test. By default, every format that the device offers is tested. */
  readonly format?: Format;
  readonly survey: boolean;
}

export interface SelftestResult {
  /** Whether every step passed. The survey does not count: none of its answers is a fault. */
  readonly ok: boolean;
  readonly runs: FormatRun[];
  readonly survey?: Survey;
}

export async function examineDevice(
  target: SelftestTarget,
  options: SelftestOptions,
): Promise<SelftestResult> {
  // Read the registers first, because the steps reset the device and so erase its initial state.
  const atProbe = options.survey ? await readRegistersAtProbe(target) : undefined;
  const runs = await runEachFormat(target, options.format);
  const outcome = { ok: runs.every(allStepsPassed), runs };
  if (!options.survey) return outcome;

  const formats = runs.flatMap(({ info }) => info?.format ?? []);
  if (formats.length === 0 || runs.some(failedToClose)) {
    const reason = `the device did not ${formats.length === 0 ? 'open' : 'close'}`;
    return { ...outcome, survey: skippedSurvey(reason, atProbe) };
  }
  const { mtu, poll } = options;
  const plan = { formats, mtu, poll, atProbe, allFormats: options.format === undefined };
  return { ...outcome, survey: await survey(target, plan) };
}
