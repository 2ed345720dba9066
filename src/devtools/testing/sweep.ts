import { checkChoice } from '../../util/checks.js';
import { GvnicError, toError } from '../../util/errors.js';
import { quirks as allQuirks, type Quirk } from '../../model/quirks.js';
import {
  BrokenPromiseError,
  play,
  scenario,
  type Backstage,
  type ScenarioOptions,
  type Script,
} from './scenario.js';

/** Rejections are for the ledger to judge: one may be right, as when a close overtakes a reset. */
const ignore = (): void => {};

const interruptions = {
  /** Before the NIC has opened there is nothing to call, so the host does it. */
  reset: ({ nic, core }) =>
    nic ? void nic.reset().catch(ignore) : core.fault({ type: 'silent-reset' }),
  'request-reset': ({ core }) => core.fault({ type: 'request-reset' }),
  'silent-reset': ({ core }) => core.fault({ type: 'silent-reset' }),
  close(backstage) {
    backstage.closing = true;
    if (backstage.nic) backstage.nic.close().catch(ignore);
    else backstage.abort.abort();
  },
} satisfies Record<string, (backstage: Backstage) => void>;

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
    const model = { ...options.model, quirks: [...(options.model?.quirks ?? []), ...turn] };
    const under = turn.length === 1 ? `, under the quirk ${turn[0]}` : ', under all quirks';
    total.runs += (await sweepOnce({ ...options, model }, script, under)).runs;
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
  const { steps } = await scenario(options, script).catch((error: unknown) => {
    throw under ? blame(error, under) : error;
  });
  let runs = 0;
  for (const name of chosen) {
    for (let step = only ?? 1; step <= (only ?? steps); step++, runs++) {
      const context = `${under}, with a ${name} at step ${step} of ${steps}`;
      const interrupt = (backstage: Backstage): void =>
        // Not from inside the access itself: no application could get in there.
        backstage.core.context.triggers.add({ atStep: step }, () =>
          queueMicrotask(() => interruptions[name](backstage)),
        );
      await play(options, script, interrupt).catch((error: unknown) => {
        throw blame(error, context);
      });
    }
  }
  return { steps, runs };
}

function blame(error: unknown, context: string): Error {
  if (error instanceof BrokenPromiseError) return new BrokenPromiseError(error.problems, context);
  const message = `The script failed${context}: ${toError(error).message}`;
  return new GvnicError('script-failed', message, { cause: error });
}
