import { checkChoice } from '../../util/checks.js';
import { GvnicError, toError } from '../../util/errors.js';
import { quirks as allQuirks, type Quirk } from '../../model/quirks.js';
import type { Dut } from './dut.js';
import { AppError, BrokenPromiseError } from './errors.js';
import type { Backstage } from './run.js';
import { play } from './scenario.js';
import { setupOf } from './setup.js';
import type { NicSetup, ScenarioOptions, Script } from './stage.js';

/** Rejections are for the ledger to judge: one may be right, as when a close overtakes a reset. */
const ignore = (): void => {};

const interruptions = {
  /** Before the NIC has opened there is nothing to call, so the host does it. */
  reset: ({ nic, core }) =>
    nic ? void nic.reset().catch(ignore) : core.fault({ type: 'silent-reset' }),
  'request-reset': ({ core }) => core.fault({ type: 'request-reset' }),
  'silent-reset': ({ core }) => core.fault({ type: 'silent-reset' }),
  /** All the NICs, as a program that ends does. */
  close(_, backstage) {
    backstage.closing = true;
    const nics = backstage.duts.flatMap(({ nic }) => nic ?? []);
    if (nics.length < backstage.duts.length) backstage.abort.abort();
    else for (const nic of nics) nic.close().catch(ignore);
  },
} satisfies Record<string, (dut: Dut, backstage: Backstage) => void>;

export type Interruption = keyof typeof interruptions;

/** For `sweep`. */
export interface SweepOptions extends ScenarioOptions {
  /** Default: `reset` and `close`. */
  readonly interruptions?: readonly Interruption[] | undefined;
  /** Sweeps again with each of these, or with each of the model's quirks and then all at once. */
  readonly quirks?: readonly Quirk[] | 'each' | undefined;
  /** Runs this one step only, to look into a failure. */
  readonly step?: number | undefined;
}

/**
 * Runs a scenario once as it is, and then again for each of its steps, with a reset, and then a
 * close, put at that step. The script must allow for frames that these leave unconfirmed.
 */
export async function sweep(
  { quirks = [], ...options }: SweepOptions,
  script: Script,
): Promise<{ steps: number; runs: number }> {
  const each = quirks === 'each' ? allQuirks : [quirks].flat();
  const turns = each.map((quirk) => [checkChoice('quirks', quirk, allQuirks)]);
  if (quirks === 'each') turns.push([...allQuirks]);
  const total = await sweepOnce(options, script, '');
  for (const turn of turns) {
    const quirky = (setup: NicSetup | undefined): NicSetup | undefined =>
      setup && {
        ...setup,
        model: { ...setup.model, quirks: [...(setup.model?.quirks ?? []), ...turn] },
      };
    const [peer, output] = [quirky(setupOf('peer', options)), quirky(setupOf('output', options))];
    const under = turn.length === 1 ? `, under the quirk ${turn[0]}` : ', under all quirks';
    total.runs += (await sweepOnce({ ...quirky(options), peer, output }, script, under)).runs;
  }
  return total;
}

async function sweepOnce(
  {
    interruptions: chosen = ['reset', 'close'],
    step: only,
    ...options
  }: Omit<SweepOptions, 'quirks'>,
  script: Script,
  under: string,
): Promise<{ steps: number; runs: number }> {
  for (const name of chosen) checkChoice<string>('interruptions', name, Object.keys(interruptions));
  let undisturbed: readonly Dut[] = [];
  const { steps } = await play(options, script, ({ duts }) => (undisturbed = duts)).catch(
    (error: unknown) => {
      throw under ? blame(error, under) : error;
    },
  );
  const stepsOfEach = undisturbed.map(({ core }) => core.context.triggers.steps);
  let runs = 0;
  for (const name of chosen) {
    for (let step = only ?? 1; step <= (only ?? steps); step++, runs++) {
      const { place, atStep } = locate(step, stepsOfEach);
      const on = place === 0 ? '' : `, on ${undisturbed[place]!.name}`;
      const context = `${under}, with a ${name} at step ${step} of ${steps}${on}`;
      const interrupt = (backstage: Backstage): void => {
        const dut = backstage.duts[place]!;
        backstage.disturbed = true;
        // Not from inside the access itself: no application could get in there.
        dut.core.context.triggers.add({ atStep }, () =>
          queueMicrotask(() => interruptions[name](dut, backstage)),
        );
      };
      await play(options, script, interrupt).catch((error: unknown) => {
        throw blame(error, context);
      });
    }
  }
  return { steps, runs };
}

/** The steps of one NIC are numbered after those of the one before. */
function locate(step: number, stepsOfEach: readonly number[]): { place: number; atStep: number } {
  let [place, atStep] = [0, step];
  while (place < stepsOfEach.length - 1 && atStep > stepsOfEach[place]!)
    atStep -= stepsOfEach[place++]!;
  return { place, atStep };
}

function blame(error: unknown, context: string): Error {
  if (error instanceof BrokenPromiseError) return new BrokenPromiseError(error.problems, context);
  if (error instanceof AppError)
    return new AppError(error.problems, context, 'cause' in error ? { cause: error.cause } : {});
  const message = `The script failed${context}: ${toError(error).message}`;
  return new GvnicError('script-failed', message, { cause: error });
}
