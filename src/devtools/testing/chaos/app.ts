// Plans and runs chaos around the user's app. The app owns its settings, so no action changes them.
import { filter, firstValueFrom, merge } from 'rxjs';
import { isBytes } from '../../../util/bytes.js';
import { invalidOption } from '../../../util/checks.js';
import { formats, type Format } from '../../../protocol/formats.js';
import { SeededRandom } from '../seeded-random.js';
import type { Dut, StagedNicName } from '../dut.js';
import { setupOf } from '../setup.js';
import type { NicSetup, ScenarioOptions, Script, Stage } from '../stage.js';
import { rethrowUnexpected, type ChaosAction, type ChaosContext } from './actions.js';
import { quirksFor, randomTimedFault, randomTraffic, type ChaosPlan } from './plan.js';

const FLOWS = 8;
/** A wait that is longer than the watchdog takes to detect a silent reset. */
const WATCHDOG_MS = 1100;
/** The number of frames to send after the faults are cleared, enough to wrap the smallest ring. */
const HEALTH_CHECK_FRAMES = 80;

/** The traffic generator and the script that the user may give to `chaos`. */
export interface UserChaosCode {
  readonly traffic: ((serial: number) => Uint8Array) | undefined;
  readonly script: Script | undefined;
  readonly noise: boolean | undefined;
}

export function planForApp(
  seed: number,
  wanted: Format | undefined,
  given: ScenarioOptions,
  user: UserChaosCode,
  quirks = quirksFor(seed),
): ChaosPlan {
  const rng = new SeededRandom(seed);
  const offered = [given.model?.format ?? formats].flat();
  const seedFormat = rng.pick(...(offered.length > 0 ? offered : (['gqi-qpl'] as const)));
  const format = wanted ?? given.nic?.format ?? seedFormat;
  const randomize = (setup: NicSetup | undefined): NicSetup | undefined =>
    setup && {
      nic: setup.nic,
      model: {
        ringSize: rng.pick(64, 64, 128, 1024),
        txPages: 64,
        counterStart: rng.pick(0, 2 ** 32 - 50),
        quirks,
        ...(!setup.nic?.format && { format }),
        ...setup.model,
      },
    };
  const [peer, output] = [randomize(setupOf('peer', given)), randomize(setupOf('output', given))];
  // Chaos injects its traffic, so it needs no wire. A loopback would return the app's own frames.
  const wire = given.model?.wire ?? (peer || user.script ? undefined : 'none');
  const main = randomize({ ...given, model: { ...given.model, format, wire } });
  const others = Object.entries({ peer, output }).flatMap(([name, setup]) => (setup ? name : []));

  const hasTraffic = generatesTraffic(user);
  const actions = Array.from({ length: rng.between(5, 25) }, () =>
    randomAppAction(rng, others as StagedNicName[], hasTraffic),
  );
  if (user.script) actions.splice(rng.between(0, 4), 0, { do: 'script' });
  const { rxjsTime = 'virtual' } = given;
  return { format, options: { ...given, seed, rxjsTime, ...main, peer, output }, actions };
}

/** Runs the actions, clears all faults, and injects more traffic. The app is checked afterwards. */
export async function exerciseApp(
  { stage, duts, actions, note }: ChaosContext,
  user: UserChaosCode,
): Promise<void> {
  const { model, arrive, sleep, frames } = stage;
  let serial = 0;
  const batch = (count: number, length: number): Uint8Array[] => {
    const { traffic: make } = user;
    if (make) return Array.from({ length: count }, () => checkedFrame(make(serial++)));
    const mtu = Math.min(...duts.map(({ nic }) => nic!.info.mtu));
    return frames(count, { length: Math.min(length, mtu), flows: FLOWS });
  };
  const calls: Promise<unknown>[] = [];
  for (const each of actions) {
    note(JSON.stringify(each));
    const { staged } = duts.find(({ name }) => name === (('on' in each && each.on) || 'nic'))!;
    if (each.do === 'sleep') await sleep(each.ms);
    if (each.do === 'arrive') void arrive(batch(each.count, each.length));
    if (each.do === 'inject')
      for (const frame of batch(each.count, each.length)) model.inject(frame);
    if (each.do === 'fault') staged!.model.fault(each.fault);
    if (each.do === 'reset') calls.push(staged!.nic.reset().catch(rethrowUnexpected));
    if (each.do === 'script') calls.push(runScript(user.script!, stage, duts));
    // Keep a rejection from being reported as unhandled before `calls` is awaited below.
    calls.at(-1)?.catch(() => {});
  }
  await sleep(20);

  note('All faults are lifted. The app must now catch up.');
  for (const dut of duts) dut.clearFaults();
  await Promise.all(calls);
  await sleep(WATCHDOG_MS);
  if (generatesTraffic(user)) void arrive(batch(HEALTH_CHECK_FRAMES, 64));
}

/** Chaos generates traffic if the user gave a generator, or gave no script to send its own. */
function generatesTraffic({ traffic, script }: UserChaosCode): boolean {
  return traffic !== undefined || script === undefined;
}

/** Runs the script until it ends or a NIC fails, after which it might throw or wait for ever. */
async function runScript(script: Script, stage: Stage, duts: readonly Dut[]): Promise<void> {
  const failed$ = merge(...duts.map(({ nic }) => nic!.state$)).pipe(
    filter((state) => state === 'failed'),
  );
  try {
    await Promise.race([script(stage), firstValueFrom(failed$, { defaultValue: undefined })]);
  } catch (error) {
    if (duts.every(({ isUp }) => isUp)) throw error;
  }
}

function randomAppAction(
  rng: SeededRandom,
  others: readonly StagedNicName[],
  hasTraffic: boolean,
): ChaosAction {
  const on = (): { on?: StagedNicName } =>
    others.length > 0 && rng.between(0, 1) === 0 ? { on: rng.pick(...others) } : {};
  const sleep = (): ChaosAction => ({ do: 'sleep', ms: rng.pick(0, 0, 1, 20, 120, WATCHDOG_MS) });
  const traffic = (): ChaosAction =>
    hasTraffic ? { do: rng.pick('arrive', 'arrive', 'inject'), ...randomTraffic(rng) } : sleep();
  const fault = (): ChaosAction => ({ do: 'fault', fault: randomTimedFault(rng), ...on() });
  const reset = (): ChaosAction => ({ do: 'reset', ...on() });
  return rng.pick(traffic, traffic, traffic, sleep, sleep, sleep, fault, fault, fault, reset)();
}

function checkedFrame(frame: Uint8Array): Uint8Array {
  if (isBytes(frame)) return frame;
  throw invalidOption('What traffic returns', typeof frame, 'a frame, as a Uint8Array');
}
