// Runs random traffic and faults from a seed. plan.ts and driver.ts test the driver alone, and
// app.ts tests the user's app.
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../../util/checks.js';
import { GvnicError, isError, toError } from '../../../util/errors.js';
import { formats, type Format } from '../../../protocol/formats.js';
import type { TraceRecord } from '../../trace/records.js';
import type { RunInternals } from '../run.js';
import { runScenario } from '../scenario.js';
import { checkScenarioOptions, scenarioKeys } from '../setup.js';
import type { ScenarioOptions, ScenarioReport, Script } from '../stage.js';
import type { ChaosAction, ChaosContext } from './actions.js';
import { exerciseApp, planForApp } from './app.js';
import { exerciseDriver } from './driver.js';
import { planFor, type ChaosPlan } from './plan.js';
import { ChaosTracer } from './tracer.js';

/**
 * The options of `chaos`. A scenario's options, `traffic` and `noise` are allowed only with an
 * `app` or a script.
 */
export interface ChaosOptions extends Omit<ScenarioOptions, 'seed'> {
  /** The queue format. Default: chosen by the seed. */
  readonly format?: Format | undefined;
  /** The indexes of the seed's actions to run, such as a failure's `only`. Default: all of them. */
  readonly only?: readonly number[] | undefined;
  /**
   * Whether the result includes `trace`, the trace records of the first NIC. After a failure, the
   * trace is of the shrunk run. Default: false.
   */
  readonly trace?: boolean | undefined;
  /**
   * Builds each frame that arrives for the app. `serial` counts from 0. Default: UDP frames like
   * those of `frames`, or no traffic if there is a script.
   */
  readonly traffic?: ((serial: number) => Uint8Array) | undefined;
  /**
   * Whether the app also gets a flood of 2,304 frames in 48 ms, and junk: truncated and malformed
   * frames, fragments and other protocols. Default: in every third seed (2, 5, 8…), if chaos sends
   * traffic.
   */
  readonly noise?: boolean | undefined;
}

/** The failure of a chaos run, shrunk to the actions that are needed to cause it. */
export interface ChaosFailure {
  /** The error message of the shrunk run. */
  readonly message: string;
  /** The smallest set of the seed's actions that was found to still fail. */
  readonly actions: readonly ChaosAction[];
  /**
   * The indexes of `actions` among the seed's actions. Pass them as `only` to replay the failure.
   */
  readonly only: readonly number[];
}

/** The result of running one seed. It has a `report` if `ok` is true, and otherwise a `failure`. */
export type ChaosResult = {
  /** The seed that was run. */
  readonly seed: number;
  /** The queue format that the run used. */
  readonly format: Format;
  /** The trace records of the first NIC. Present only with the option `trace: true`. */
  readonly trace?: readonly TraceRecord[];
} & (
  | { readonly ok: true; readonly report: ScenarioReport }
  | { readonly ok: false; readonly failure: ChaosFailure }
);

/** A seed's plan, with the function that runs its actions. */
interface RunnablePlan extends ChaosPlan {
  readonly perform: (context: ChaosContext) => Promise<void>;
  /** Builds the same plan with no quirks and no faults. Set only for a user's app or script. */
  readonly faultFree?: () => RunnablePlan;
}

interface Attempt {
  readonly outcome: ScenarioReport | Error;
  /** The reason why `should` checked nothing in this run, if so. */
  readonly whyUntested: string | undefined;
}

/**
 * Runs one seed of random traffic and faults on virtual time. It tests the driver alone, or your
 * `app` or `script` if you give one. `seed` is from 0 to 2^32 - 1, and within one release a seed
 * always gives the same run. A script runs among the faults, until it ends or a NIC fails.
 *
 * Resolves with the result. A failed run also resolves, with `ok: false` and the fewest actions
 * that still cause the failure. Rejects with `invalid-option` for a bad option, or if `should`
 * expects none of the traffic even with no faults.
 */
export async function chaos(
  seed: number,
  options: ChaosOptions = {},
  script?: Script,
): Promise<ChaosResult> {
  const plan = createPlan(checkInteger('seed', seed, 0, 2 ** 32 - 1), options, script);
  const { format, actions } = plan;
  const chosen =
    options.only?.map((index) => checkInteger('only', index, 0, actions.length - 1)) ??
    actions.map((_, index) => index);
  const { outcome, whyUntested } = await attempt(plan, chosen);
  if (whyUntested && options.only === undefined) await checkCanTest(plan.faultFree!());
  const result: ChaosResult = isError(outcome)
    ? { seed, format, ok: false, failure: await shrink(plan, chosen, outcome) }
    : { seed, format, ok: true, report: outcome };
  if (!options.trace) return result;
  return { ...result, trace: await traceOf(plan, result.ok ? chosen : result.failure.only) };
}

function createPlan(seed: number, options: ChaosOptions, script: Script | undefined): RunnablePlan {
  const forScenario = scenarioKeys.filter((key) => key !== 'seed');
  checkKeys('chaos', options, ['format', 'only', 'trace', 'traffic', 'noise', ...forScenario]);
  const { format, only: _only, trace: _trace, traffic, noise, ...given } = options;
  if (script !== undefined && typeof script !== 'function')
    throw invalidOption('A script', typeof script, 'a function');
  const user = { traffic, script, noise };
  if (given.app === undefined && user.script === undefined) {
    const [strayOption] =
      Object.entries({ ...given, traffic, noise }).find(([, value]) => value !== undefined) ?? [];
    if (strayOption === undefined) return { ...planFor(seed, format), perform: exerciseDriver };
    throw new GvnicError(
      'invalid-option',
      `chaos takes ${strayOption} only with an app or a script.`,
    );
  }
  checkScenarioOptions(given);
  if (format !== undefined) checkChoice('format', format, formats);
  if (noise !== undefined) checkChoice('noise', noise, [true, false]);
  if (traffic !== undefined && typeof traffic !== 'function')
    throw invalidOption('traffic', typeof traffic, 'a function that makes a frame');
  const perform: RunnablePlan['perform'] = (context) => exerciseApp(context, user);
  const faultFree = (): RunnablePlan => {
    const base = planForApp(seed, format, given, user, []);
    return { ...base, actions: base.actions.filter((each) => each.do === 'script'), perform };
  };
  return { ...planForApp(seed, format, given, user), perform, faultFree };
}

/** Throws if `should` checks nothing in a plan with no faults: every seed would then pass. */
async function checkCanTest(plan: RunnablePlan): Promise<void> {
  const { whyUntested } = await attempt(plan, [...plan.actions.keys()]);
  if (whyUntested === undefined) return;
  throw new GvnicError(
    'invalid-option',
    `${whyUntested}, even with no faults, so chaos would check nothing of should. Give it traffic, or a script, whose frames the app should act on.`,
  );
}

/** Repeats a run with tracing on. Runs are deterministic, so the trace shows the same events. */
async function traceOf(plan: RunnablePlan, indexes: readonly number[]): Promise<TraceRecord[]> {
  const tracer = new ChaosTracer(plan, indexes);
  const { outcome } = await attempt(plan, indexes, tracer);
  return tracer.finish(isError(outcome) ? outcome : undefined);
}

async function attempt(
  { options, actions: all, noKitSubscriber, perform }: RunnablePlan,
  indexes: readonly number[],
  tracer?: ChaosTracer,
): Promise<Attempt> {
  const actions = indexes.map((index) => all[index]!);
  let internals: RunInternals | undefined;
  const script: Script = (stage) => {
    const note = (text: string): void => tracer?.note(text);
    return perform({ stage, duts: internals!.duts, actions, note });
  };
  const outcome = await runScenario(options, script, (given) => {
    internals = Object.assign(given, { noKitSubscriber, hasExternalFaults: true });
    if (tracer) internals.onOpen = (stage) => tracer.start(stage, given.duts);
  }).catch(toError);
  return { outcome, whyUntested: internals?.untested?.why };
}

/** Shrinks a failure by removing one action at a time, until removing any other would pass. */
async function shrink(
  plan: RunnablePlan,
  indexes: readonly number[],
  error: Error,
): Promise<ChaosFailure> {
  let only = indexes;
  let { message } = error;
  // A flood makes each attempt slow, so first try the flood alone, and then all but the flood.
  const hasFlood = only.length > 1 && plan.actions[only[0]!]!.do === 'flood';
  for (const fewer of hasFlood ? [only.slice(0, 1), only.slice(1)] : []) {
    const { outcome } = await attempt(plan, fewer);
    if (!isError(outcome)) continue;
    [only, message] = [fewer, outcome.message];
    break;
  }
  for (let before = Infinity; only.length < before;) {
    before = only.length;
    for (const index of only.toReversed()) {
      const fewer = only.filter((other) => other !== index);
      const { outcome } = await attempt(plan, fewer);
      if (isError(outcome)) [only, message] = [fewer, outcome.message];
    }
  }
  return { message, only, actions: only.map((index) => plan.actions[index]!) };
}
