import { checkInteger, checkKeys } from '../../../util/checks.js';
import { toError } from '../../../util/errors.js';
import type { Format } from '../../../protocol/formats.js';
import type { TraceRecord } from '../../trace/records.js';
import type { ScenarioReport } from '../scenario.js';
import { perform } from './perform.js';
import { planFor, type Action, type ChaosPlan } from './plan.js';

/** For `chaos`. */
export interface ChaosOptions {
  /** Default: the seed's choice. */
  readonly format?: Format | undefined;
  /** Does only these of the seed's actions, by their place in its list. */
  readonly only?: readonly number[] | undefined;
  /** Also returns a trace of the run, or of the failure once it is shrunk. */
  readonly trace?: boolean | undefined;
}

export interface ChaosFailure {
  readonly message: string;
  /** The fewest of the seed's actions that were found to fail still, and their places. */
  readonly actions: readonly Action[];
  readonly only: readonly number[];
}

/** How the run of one seed went. */
export type ChaosResult = {
  readonly seed: number;
  readonly format: Format;
  readonly trace?: readonly TraceRecord[];
} & (
  | { readonly ok: true; readonly report: ScenarioReport }
  | { readonly ok: false; readonly failure: ChaosFailure }
);

const MAX_RECORDS = 20_000;

/** Runs the random traffic, faults and consumers of one seed. A failure is shrunk. */
export async function chaos(seed: number, options: ChaosOptions = {}): Promise<ChaosResult> {
  checkKeys('chaos', options, ['format', 'only', 'trace']);
  const plan = planFor(checkInteger('seed', seed, 0, 2 ** 32 - 1), options.format);
  const { format, actions } = plan;
  const chosen =
    options.only?.map((place) => checkInteger('only', place, 0, actions.length - 1)) ??
    actions.map((_, place) => place);
  const outcome = await attempt(plan, chosen);
  const result: ChaosResult =
    outcome instanceof Error
      ? { seed, format, ok: false, failure: await shrink(plan, chosen, outcome) }
      : { seed, format, ok: true, report: outcome };
  if (!options.trace) return result;
  return { ...result, trace: await traceOf(plan, result.ok ? chosen : result.failure.only) };
}

/** A run is deterministic, so it can be made again with a recorder on. */
async function traceOf(plan: ChaosPlan, places: readonly number[]): Promise<TraceRecord[]> {
  const records: TraceRecord[] = [];
  const outcome = await attempt(plan, places, (record) => {
    // A run that hangs goes on for minutes of virtual time.
    if (records.length < MAX_RECORDS) records.push(record);
  });
  const text = outcome instanceof Error ? outcome.message : 'The driver kept all its promises.';
  const at = records.at(-1)?.at ?? 0;
  return [...records, { type: 'note', at, text }, { type: 'end', at }];
}

function attempt(
  { options, actions }: ChaosPlan,
  places: readonly number[],
  onRecord?: (record: TraceRecord) => void,
): Promise<ScenarioReport | Error> {
  return perform(
    options,
    places.map((place) => actions[place]!),
    onRecord,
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
