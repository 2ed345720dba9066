// Validates a scenario's options, and builds its devices and the wires between them.
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { ModelOptions } from '../../model/model.js';
import type { WireFactory, WirePort } from '../../model/wire.js';
import { checkApp } from './app/contract.js';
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
  'globalTime',
  'data',
] as const;

export function checkScenarioOptions(options: ScenarioOptions): void {
  checkKeys('A scenario', options, scenarioKeys);
  checkApp(options.app, options.should);
  checkInteger('seed', options.seed ?? 0, 0, 2 ** 32 - 1);
  const limitMs = options.limitMs ?? 0;
  if (typeof limitMs !== 'number' || !(limitMs >= 0))
    throw invalidOption('limitMs', limitMs, 'a number of milliseconds, from 0 up');
  checkChoice('rxjsTime', options.rxjsTime ?? 'virtual', ['virtual', 'real']);
  checkChoice('globalTime', options.globalTime ?? 'real', ['virtual', 'real']);
  const [peer] = [setupOf('peer', options), setupOf('output', options)];
  if (peer && (options.model?.wire ?? peer.model?.wire) !== undefined) {
    throw new GvnicError(
      'invalid-option',
      'With peer, a cable joins the two models. Leave out their wire.',
    );
  }
}

/** Creates the devices under test, with the main NIC first. */
export function makeDuts(
  options: ScenarioOptions,
  simulation: Simulation,
): { duts: Dut[]; cable?: Cable } {
  const [peer, output] = [setupOf('peer', options), setupOf('output', options)];
  const cable = peer && createCable();
  const { forward, answer } = options.should ?? {};
  // On a loopback wire, what the app sends by `nic` would come back to it for ever. An app that
  // forwards to `output` may forward the other way too.
  const sendsBack = (answer ?? forward) !== undefined;
  const make = (name: Dut['name'], { model, nic }: NicSetup, defaults: ModelOptions): Dut => {
    const { wire = defaults.wire, mac = defaults.mac } = model ?? {};
    return new Dut(name, { model: { ...model, wire, mac }, nic }, simulation);
  };
  const duts = [make('nic', options, { wire: cable?.ends[0] ?? (sendsBack ? 'none' : undefined) })];
  if (peer) duts.push(make('peer', peer, { wire: cable!.ends[1], mac: '42:01:0a:00:00:03' }));
  if (output) duts.push(make('output', output, { wire: 'none', mac: '42:01:0a:00:00:04' }));
  return { duts, cable };
}

/** If `stage[name]` is missing, adds a non-enumerable getter that says which option to set. */
export function throwOnMissingNic(stage: object, name: 'peer' | 'output'): void {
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

interface Cable {
  readonly ends: readonly [WireFactory, WireFactory];
  /** Drops all frames from now on. Call this when either NIC closes or fails. */
  cut(): void;
}

/** Joins two models losslessly: a frame waits in its sender until the other end has room. */
function createCable(): Cable {
  const ports: (WirePort | undefined)[] = [];
  let isCut = false;
  const end =
    (side: number): WireFactory =>
    (port) => {
      ports[side] = port;
      return {
        carry: (frame) => (isCut ? 'lost' : ports[1 - side]!.offer(frame)),
        onRoom: () => ports[1 - side]?.resume(),
      };
    };
  return {
    ends: [end(0), end(1)],
    cut() {
      isCut = true;
      for (const port of ports) port?.resume();
    },
  };
}
