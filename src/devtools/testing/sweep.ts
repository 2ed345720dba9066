import { checkChoice, invalidOption } from '../../util/checks.js';
import { GvnicError, toError } from '../../util/errors.js';
import { quirks as allQuirks, type Quirk } from '../../model/quirks.js';
import type { Dut } from './dut.js';
import { AppError, BrokenPromiseError } from './errors.js';
import type { RunInternals } from './run.js';
import { runScenario } from './scenario.js';
import { setupOf } from './setup.js';
import type { NicSetup, ScenarioOptions, Script } from './stage.js';

/** An interruption may rightly reject, as when a close overtakes a reset. The checks decide. */
const ignore = (): void => {};

const interruptions = {
  /** Before the NIC has opened there is no `nic.reset` to call, so the device resets itself. */
  reset: ({ nic, core }) =>
    nic ? void nic.reset().catch(ignore) : core.fault({ type: 'silent-reset' }),
  'request-reset': ({ core }) => core.fault({ type: 'request-reset' }),
  'silent-reset': ({ core }) => core.fault({ type: 'silent-reset' }),
  /** Closes all the NICs, as an exiting program does. */
  close(_, internals) {
    internals.closing = true;
    const nics = internals.duts.flatMap(({ nic }) => nic ?? []);
    if (nics.length < internals.duts.length) internals.abort.abort();
    else for (const nic of nics) nic.close().catch(ignore);
  },
} satisfies Record<string, (dut: Dut, internals: RunInternals) => void>;

/**
 * An event that `sweep` injects. `reset` calls `nic.reset()`, `request-reset` and `silent-reset`
 * inject those faults, and `close` closes every NIC.
 */
export type Interruption = keyof typeof interruptions;

/** The options of `sweep`, which include a scenario's options. */
export interface SweepOptions extends ScenarioOptions {
  /** The interruptions to inject at each step. Default: `reset` and `close`. */
  readonly interruptions?: readonly Interruption[] | undefined;
  /**
   * Repeats the sweep under each listed quirk. `each` repeats it under every quirk in turn, and
   * then under all of them at once. Default: none.
   */
  readonly quirks?: readonly Quirk[] | 'each' | undefined;
  /**
   * The only step to interrupt, counted from 1, as a failure names it. The sweep rejects with
   * `invalid-option` if the scenario has no such step. Default: every step.
   */
  readonly step?: number | undefined;
}

/**
 * Runs a scenario once undisturbed, and counts its steps: each register access, admin command and
 * interrupt, on each NIC. It then runs the scenario again for each step and each interruption,
 * which by default are a reset and a close. The script must allow for unconfirmed frames.
 *
 * Resolves with the number of `steps` in the undisturbed run, and the number of interrupted `runs`.
 * Rejects at the first failure, and names its step. The error is an `AppError` or a
 * `BrokenPromiseError`, or `script-failed` for any other error in an interrupted run.
 *
 * @param options A scenario's options, and the interruptions to inject.
 * @param script The body of the scenario, which runs many times.
 */
export async function sweep(
  { quirks = [], ...options }: SweepOptions,
  script: Script,
): Promise<{ steps: number; runs: number }> {
  const each = quirks === 'each' ? allQuirks : [quirks].flat();
  const quirkSets = each.map((quirk) => [checkChoice('quirks', quirk, allQuirks)]);
  if (quirks === 'each') quirkSets.push([...allQuirks]);
  const total = await sweepOnce(options, script, '');
  let mostSteps = total.steps;
  for (const quirkSet of quirkSets) {
    const withQuirks = (setup: NicSetup | undefined): NicSetup | undefined =>
      setup && {
        ...setup,
        model: { ...setup.model, quirks: [...(setup.model?.quirks ?? []), ...quirkSet] },
      };
    const peer = withQuirks(setupOf('peer', options));
    const output = withQuirks(setupOf('output', options));
    const note = quirkSet.length === 1 ? `, under the quirk ${quirkSet[0]}` : ', under all quirks';
    const { steps, runs } = await sweepOnce({ ...withQuirks(options), peer, output }, script, note);
    total.runs += runs;
    mostSteps = Math.max(mostSteps, steps);
  }
  // A step that never comes interrupts nothing, so the sweep would pass without testing anything.
  if (!((options.step ?? 0) <= mostSteps))
    throw invalidOption(
      'step',
      options.step,
      `one of the scenario's steps, from 1 to ${mostSteps}`,
    );
  return total;
}

async function sweepOnce(
  { interruptions: chosen = ['reset', 'close'], step: only, ...options }: SweepOptions,
  script: Script,
  quirkNote: string,
): Promise<{ steps: number; runs: number }> {
  for (const name of chosen) checkChoice<string>('interruptions', name, Object.keys(interruptions));
  let undisturbed: readonly Dut[] = [];
  const { steps } = await runScenario(options, script, ({ duts }) => (undisturbed = duts)).catch(
    (error: unknown) => {
      throw quirkNote ? addErrorContext(error, quirkNote) : error;
    },
  );
  const stepsOfEach = undisturbed.map(({ core }) => core.context.triggers.steps);
  let runs = 0;
  for (const name of chosen) {
    for (let step = only ?? 1; step <= (only ?? steps); step++, runs++) {
      const { dutIndex, atStep } = locateStep(step, stepsOfEach);
      const on = dutIndex === 0 ? '' : `, on ${undisturbed[dutIndex]!.name}`;
      const context = `${quirkNote}, with a ${name} at step ${step} of ${steps}${on}`;
      const interrupt = (internals: RunInternals): void => {
        const dut = internals.duts[dutIndex]!;
        internals.hasExternalFaults = true;
        // Wait for a microtask, since no application could run in the middle of a device access.
        dut.core.context.triggers.add({ atStep }, () =>
          queueMicrotask(() => interruptions[name](dut, internals)),
        );
      };
      await runScenario(options, script, interrupt).catch((error: unknown) => {
        throw addErrorContext(error, context);
      });
    }
  }
  return { steps, runs };
}

/** Maps a step number to a NIC and its own step. Steps are numbered one NIC after another. */
function locateStep(
  step: number,
  stepsOfEach: readonly number[],
): { dutIndex: number; atStep: number } {
  let [dutIndex, atStep] = [0, step];
  while (dutIndex < stepsOfEach.length - 1 && atStep > stepsOfEach[dutIndex]!)
    atStep -= stepsOfEach[dutIndex++]!;
  return { dutIndex, atStep };
}

function addErrorContext(error: unknown, context: string): Error {
  if (error instanceof BrokenPromiseError) return new BrokenPromiseError(error.problems, context);
  if (error instanceof AppError)
    return new AppError(error.problems, context, 'cause' in error ? { cause: error.cause } : {});
  const message = `The script failed${context}: ${toError(error).message}`;
  return new GvnicError('script-failed', message, { cause: error });
}
