// The selftest's work on the device, in order.
import type { NicOptions } from '../../nic/options.js';
import type { Format } from '../../protocol/formats.js';
import { leftOpen, passed, runFormats, type Run } from './steps.js';
import { firstLook, survey, unsurveyed, type Survey } from './survey/survey.js';
import type { Target } from './target.js';

export interface Choices extends Pick<NicOptions, 'mtu' | 'poll'> {
  /** The only format to test. By default, every format that the device offers is tested. */
  readonly format?: Format;
  readonly survey: boolean;
}

export interface Examination {
  /** By the steps alone. Either answer to a guess is a healthy device's. */
  readonly ok: boolean;
  readonly runs: Run[];
  readonly survey?: Survey;
}

export async function examine(target: Target, choices: Choices): Promise<Examination> {
  // The steps reset the device, which hides what it showed before.
  const atProbe = choices.survey ? await firstLook(target) : undefined;
  const runs = await runFormats(target, choices.format);
  const outcome = { ok: runs.every(passed), runs };
  if (!choices.survey) return outcome;

  const formats = runs.flatMap(({ info }) => info?.format ?? []);
  if (formats.length === 0 || runs.some(leftOpen)) {
    const reason = `the device did not ${formats.length === 0 ? 'open' : 'close'}`;
    return { ...outcome, survey: unsurveyed(reason, atProbe) };
  }
  const { mtu, poll } = choices;
  const plan = { formats, mtu, poll, atProbe, whole: choices.format === undefined };
  return { ...outcome, survey: await survey(target, plan) };
}
