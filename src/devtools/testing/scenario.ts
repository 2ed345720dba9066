import { Run, type Backstage } from './run.js';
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
  return play(options, script, () => {});
}

/** The same, with a look behind the stage before anything has opened. */
export async function play(
  options: ScenarioOptions,
  script: Script,
  prepare: (backstage: Backstage) => void,
): Promise<ScenarioReport> {
  return new Run(options).play(script, prepare);
}
