import { checkChoice } from '../../util/checks.js';
import { GvnicError, toError } from '../../util/errors.js';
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
  /** Runs this one step only, to look into a failure. */
  readonly step?: number | undefined;
}

/**
 * Runs a scenario once as it is, and then again for each of its steps, with a reset, and then a
 * close, put at that step. The script must allow for frames that these leave unconfirmed.
 */
export async function sweep(
  { interruptions: chosen = ['reset', 'close'], step: only, ...options }: SweepOptions,
  script: Script,
): Promise<{ steps: number; runs: number }> {
  for (const name of chosen) checkChoice<string>('interruptions', name, Object.keys(interruptions));
  const { steps } = await scenario(options, script);
  let runs = 0;
  for (const name of chosen) {
    for (let step = only ?? 1; step <= (only ?? steps); step++, runs++) {
      const context = `, with a ${name} at step ${step} of ${steps}`;
      const interrupt = (backstage: Backstage): void =>
        // Not from inside the access itself: no application could get in there.
        backstage.core.context.triggers.add({ atStep: step }, () =>
          queueMicrotask(() => interruptions[name](backstage)),
        );
      await play(options, script, interrupt).catch((error: unknown) => {
        if (error instanceof BrokenPromiseError)
          throw new BrokenPromiseError(error.problems, context);
        throw new GvnicError(
          'script-failed',
          `The script failed${context}: ${toError(error).message}`,
          {
            cause: error,
          },
        );
      });
    }
  }
  return { steps, runs };
}
