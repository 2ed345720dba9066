import { ScenarioRun, type RunInternals } from './run.js';
import type { ScenarioOptions, ScenarioReport, Script } from './stage.js';

/**
 * Opens a NIC on a model, runs `script` on virtual time, and closes the NIC. It rejects if the
 * driver broke a promise, or the `app` did not do what it `should`.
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
