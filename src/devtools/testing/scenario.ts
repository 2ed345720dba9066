import { ScenarioRun, type RunInternals } from './run.js';
import type { ScenarioOptions, ScenarioReport, Script } from './stage.js';

/**
 * Opens a NIC on a model, starts the `app` if there is one, runs `script` on virtual time, and
 * closes the NIC. Resolves with a report of the traffic and events.
 *
 * Rejects with an `AppError` if the app failed a check, a `BrokenPromiseError` if the driver broke
 * a guarantee, `hung` after `limitMs`, and `invalid-option` for a bad option. If the script throws,
 * the scenario rejects with that error.
 *
 * @example
 * const app = ({ nic }) => nic.sendAll(nic.packets$);
 * await scenario({ app, should: { forward: true } }, async ({ model, arrive, frames }) => {
 *   model.fault({ type: 'request-reset', afterPackets: 100 });
 *   await arrive(frames(500));
 * });
 */
export function scenario(options: ScenarioOptions, script: Script): Promise<ScenarioReport> {
  return runScenario(options, script, () => {});
}

/** Like `scenario`, but first passes the run's internals to `prepare`, before any NIC opens. */
export async function runScenario(
  options: ScenarioOptions,
  script: Script,
  prepare: (internals: RunInternals) => void,
): Promise<ScenarioReport> {
  return new ScenarioRun(options).run(script, prepare);
}
