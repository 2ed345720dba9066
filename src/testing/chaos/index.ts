import { checkInteger, checkKeys } from '../../base/checks.js';
import { toError } from '../../base/errors.js';
import type { Format } from '../../protocol/formats.js';
import type { ScenarioReport } from '../scenario.js';
import { perform } from './perform.js';
import { planFor, type Action, type ChaosPlan } from './plan.js';

export interface ChaosOptions {
  /** Default: the seed's choice. */
  readonly format?: Format;
  /** Does only these of the seed's actions, by their place in its list. */
  readonly only?: readonly number[];
}

export interface ChaosFailure {
  readonly message: string;
  /** The fewest of the seed's actions that were found to fail still, and their places. */
  readonly actions: readonly Action[];
  readonly only: readonly number[];
}

export type ChaosResult = { readonly seed: number; readonly format: Format } & (
  | { readonly ok: true; readonly report: ScenarioReport }
  | { readonly ok: false; readonly failure: ChaosFailure }
);

/** Runs the random traffic, faults and consumers of one seed. A failure is shrunk. */
export async function chaos(seed: number, options: ChaosOptions = {}): Promise<ChaosResult> {
  checkKeys('chaos', options, ['format', 'only']);
  const plan = planFor(checkInteger('seed', seed, 0, 2 ** 32 - 1), options.format);
  const { format, actions } = plan;
  const chosen =
    options.only?.map((place) => checkInteger('only', place, 0, actions.length - 1)) ??
    actions.map((_, place) => place);
  const outcome = await attempt(plan, chosen);
  if (!(outcome instanceof Error)) return { seed, format, ok: true, report: outcome };
  return { seed, format, ok: false, failure: await shrink(plan, chosen, outcome) };
}

function attempt(
  { options, actions }: ChaosPlan,
  places: readonly number[],
): Promise<ScenarioReport | Error> {
  return perform(
    options,
    places.map((place) => actions[place]!),
  ).catch(toError);
}

/** Leaves out one action at a time, until leaving out any one more would pass. */
async function shrink(
  plan: ChaosPlan,
  places: readonly number[],
  error: Error,
): Promise<ChaosFailure> {
  let only = places;
  let { message } = error;
  for (let before = Infinity; only.length < before;) {
    before = only.length;
    for (const place of only.toReversed()) {
      const fewer = only.filter((other) => other !== place);
      const outcome = await attempt(plan, fewer);
      if (outcome instanceof Error) [only, message] = [fewer, outcome.message];
    }
  }
  return { message, only, actions: only.map((place) => plan.actions[place]!) };
}
