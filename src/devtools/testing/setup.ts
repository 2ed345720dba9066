// From a scenario's options to its devices, and the wires between them.
import { checkChoice, checkInteger, checkKeys } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { ModelOptions } from '../../model/model.js';
import { checkApp } from './app/contract.js';
import { cable, type Cable } from './cable.js';
import { Dut } from './dut.js';
import type { NicSetup, ScenarioOptions } from './stage.js';
import type { Simulation } from './time/simulation.js';

export const scenarioKeys = [
  'model',
  'nic',
  'app',
  'should',
  'peer',
  'output',
  'limitMs',
  'seed',
  'rxjsTime',
] as const;

export function checkOptions(options: ScenarioOptions): void {
  checkKeys('A scenario', options, scenarioKeys);
  checkApp(options.app, options.should);
  checkInteger('seed', options.seed ?? 0, 0, 2 ** 32 - 1);
  checkChoice('rxjsTime', options.rxjsTime ?? 'virtual', ['virtual', 'real']);
  const [peer] = [setupOf('peer', options), setupOf('output', options)];
  if (peer && (options.model?.wire ?? peer.model?.wire) !== undefined) {
    throw new GvnicError(
      'invalid-option',
      'With peer, a cable joins the two models. Leave out their wire.',
    );
  }
}

/** `nic` comes first. */
export function makeDuts(
  options: ScenarioOptions,
  simulation: Simulation,
): { duts: Dut[]; link?: Cable } {
  const [peer, output] = [setupOf('peer', options), setupOf('output', options)];
  const link = peer && cable();
  const { forward, answer } = options.should ?? {};
  // On a loopback, what the app sends back would come to it again, for ever.
  const sendsBack = answer !== undefined || (forward !== undefined && !output);
  const make = (name: Dut['name'], { model, nic }: NicSetup, defaults: ModelOptions): Dut => {
    const { wire = defaults.wire, mac = defaults.mac } = model ?? {};
    return new Dut(name, { model: { ...model, wire, mac }, nic }, simulation);
  };
  const duts = [make('nic', options, { wire: link?.ends[0] ?? (sendsBack ? 'none' : undefined) })];
  if (peer) duts.push(make('peer', peer, { wire: link!.ends[1], mac: '42:01:0a:00:00:03' }));
  if (output) duts.push(make('output', output, { wire: 'none', mac: '42:01:0a:00:00:04' }));
  return { duts, link };
}

/** For a member of a stage that only an option brings. It is left out of a copy of the stage. */
export function refuseWithout(stage: object, name: 'peer' | 'output'): void {
  if (name in stage) return;
  Object.defineProperty(stage, name, {
    get() {
      throw new GvnicError('invalid-option', `There is no ${name}. Give the option ${name}: true.`);
    },
  });
}

export function setupOf(name: 'peer' | 'output', options: ScenarioOptions): NicSetup | undefined {
  const setup = options[name];
  if (setup === undefined || typeof setup === 'boolean') return setup ? {} : undefined;
  checkKeys(name, setup, ['model', 'nic']);
  return setup;
}
