// Random traffic and faults, from a seed. Start here. plan.ts and driver.ts are for the driver
// alone, and app.ts for the user's app.
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../../util/checks.js';
import { GvnicError, isError, toError } from '../../../util/errors.js';
import { formats, type Format } from '../../../protocol/formats.js';
import { observe } from '../../trace/observe.js';
import type { TraceRecord } from '../../trace/records.js';
import type { Backstage } from '../run.js';
import { play } from '../scenario.js';
import { checkOptions, scenarioKeys } from '../setup.js';
import type { ScenarioOptions, ScenarioReport, Script } from '../stage.js';
import type { ChaosAction, Performance } from './actions.js';
import { exerciseApp, planForApp } from './app.js';
import { exerciseDriver } from './driver.js';
import { planFor, type ChaosPlan } from './plan.js';

/** For `chaos`. A scenario's options go with an `app` or a script. */
export interface ChaosOptions extends Omit<ScenarioOptions, 'seed'> {
  /** Default: the seed's choice. */
  readonly format?: Format | undefined;
  /** Does only these of the seed's actions, by their place in its list. */
  readonly only?: readonly number[] | undefined;
  /** Also returns a trace of the run, or of the failure once it is shrunk. */
  readonly trace?: boolean | undefined;
  /** Makes the frames that arrive for the app, numbered from 0. Default: UDP, as from `frames`. */
  readonly traffic?: ((serial: number) => Uint8Array) | undefined;
}

export interface ChaosFailure {
  readonly message: string;
  /** The fewest of the seed's actions that were found to fail still, and their places. */
  readonly actions: readonly ChaosAction[];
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

/** A seed's actions, and what does them. */
interface Programme extends ChaosPlan {
  readonly perform: (performance: Performance) => Promise<void>;
  /** For an app: the same with no quirk and no fault. */
  readonly calm?: () => Programme;
}

interface Hooks {
  readonly onRecord?: (record: TraceRecord) => void;
  readonly onUntested?: (why: string) => void;
}

const MAX_RECORDS = 20_000;
const SAMPLE_MS = 10;

/**
 * Runs the random traffic and faults of one seed on the driver, or around an `app` or a `script`.
 * A failure is shrunk.
 */
export async function chaos(
  seed: number,
  options: ChaosOptions = {},
  script?: Script,
): Promise<ChaosResult> {
  const programme = programmeFor(checkInteger('seed', seed, 0, 2 ** 32 - 1), options, script);
  const { format, actions } = programme;
  const chosen =
    options.only?.map((place) => checkInteger('only', place, 0, actions.length - 1)) ??
    actions.map((_, place) => place);
  let isUntested = false;
  const outcome = await attempt(programme, chosen, { onUntested: () => (isUntested = true) });
  if (isUntested && options.only === undefined) await checkCanTest(programme.calm!());
  const result: ChaosResult = isError(outcome)
    ? { seed, format, ok: false, failure: await shrink(programme, chosen, outcome) }
    : { seed, format, ok: true, report: outcome };
  if (!options.trace) return result;
  return { ...result, trace: await traceOf(programme, result.ok ? chosen : result.failure.only) };
}

function programmeFor(seed: number, options: ChaosOptions, script: Script | undefined): Programme {
  const forScenario = scenarioKeys.filter((key) => key !== 'seed');
  checkKeys('chaos', options, ['format', 'only', 'trace', 'traffic', ...forScenario]);
  const { format, only: _only, trace: _trace, traffic, ...given } = options;
  if (script !== undefined && typeof script !== 'function')
    throw invalidOption('A script', typeof script, 'a function');
  const own = { traffic, script };
  if (given.app === undefined && own.script === undefined) {
    const [stray] = Object.entries({ ...given, traffic }).find(([, v]) => v !== undefined) ?? [];
    if (stray === undefined) return { ...planFor(seed, format), perform: exerciseDriver };
    throw new GvnicError('invalid-option', `chaos takes ${stray} only with an app or a script.`);
  }
  checkOptions(given);
  if (format !== undefined) checkChoice('format', format, formats);
  if (traffic !== undefined && typeof traffic !== 'function')
    throw invalidOption('traffic', typeof traffic, 'a function that makes a frame');
  const perform: Programme['perform'] = (performance) => exerciseApp(performance, own);
  const calm = (): Programme => {
    const plan = planForApp(seed, format, given, own, []);
    return { ...plan, actions: plan.actions.filter((each) => each.do === 'script'), perform };
  };
  return { ...planForApp(seed, format, given, own), perform, calm };
}

/** Faults may keep all traffic from the app. If it gets none without them, every seed would pass. */
async function checkCanTest(calm: Programme): Promise<void> {
  let why: string | undefined;
  await attempt(calm, [...calm.actions.keys()], { onUntested: (reason) => (why = reason) });
  if (why === undefined) return;
  throw new GvnicError(
    'invalid-option',
    `${why}, even with no faults, so chaos would check nothing of should. Give it traffic, or a script, whose frames the app should act on.`,
  );
}

/** A run is deterministic, so it can be made again with a recorder on. */
async function traceOf(programme: Programme, places: readonly number[]): Promise<TraceRecord[]> {
  const records: TraceRecord[] = [];
  const onRecord = (record: TraceRecord): void => {
    // A run that hangs goes on for minutes of virtual time.
    if (records.length < MAX_RECORDS) records.push(record);
  };
  const outcome = await attempt(programme, places, { onRecord });
  const passed = `The driver kept all its promises${programme.options.app ? ', and so did the app' : ''}.`;
  const text = isError(outcome) ? outcome.message : passed;
  const at = records.at(-1)?.at ?? 0;
  return [...records, { type: 'note', at, text }, { type: 'end', at }];
}

async function attempt(
  { options, actions: all, bare, perform }: Programme,
  places: readonly number[],
  { onRecord, onUntested }: Hooks = {},
): Promise<ScenarioReport | Error> {
  const actions = places.map((place) => all[place]!);
  let backstage: Backstage | undefined;
  const script: Script = (stage) => {
    const note = (text: string): void => onRecord?.({ type: 'note', at: stage.clock.now(), text });
    return perform({ stage, duts: backstage!.duts, actions, note });
  };
  const outcome = await play(options, script, (given) => {
    backstage = Object.assign(given, { bare, disturbed: true });
    if (onRecord === undefined) return;
    backstage.onOpen = ({ nic, model }) =>
      observe(nic, { model, intervalMs: SAMPLE_MS }).subscribe(onRecord);
  }).catch(toError);
  if (backstage?.untested) onUntested?.(backstage.untested.why);
  return outcome;
}

/** Leaves out one action at a time, until leaving out any one more would pass. */
async function shrink(
  programme: Programme,
  places: readonly number[],
  error: Error,
): Promise<ChaosFailure> {
  let only = places;
  let { message } = error;
  for (let before = Infinity; only.length < before;) {
    before = only.length;
    for (const place of only.toReversed()) {
      const fewer = only.filter((other) => other !== place);
      const outcome = await attempt(programme, fewer);
      if (isError(outcome)) [only, message] = [fewer, outcome.message];
    }
  }
  return { message, only, actions: only.map((place) => programme.actions[place]!) };
}
