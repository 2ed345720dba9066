// Plans and runs chaos around the user's app. The app owns its settings, so no action changes them.
import { filter, firstValueFrom, merge } from 'rxjs';
import { isBytes } from '../../../util/bytes.js';
import { invalidOption } from '../../../util/checks.js';
import { formats, type Format } from '../../../protocol/formats.js';
import { SeededRandom } from '../seeded-random.js';
import type { Dut, StagedNicName } from '../dut.js';
import { setupOf } from '../setup.js';
import type { NicSetup, ScenarioOptions, Script, Stage } from '../stage.js';
import { contentHash } from '../watch/hashes.js';
import { rethrowUnexpected, type ChaosAction, type ChaosContext } from './actions.js';
import { junkFrames } from './junk.js';
import { ChaosNetwork, reversed } from './network.js';
import { quirksFor, randomTimedFault, randomTraffic, type ChaosPlan } from './plan.js';

const FLOWS = 8;
/** A wait that is longer than the watchdog takes to detect a silent reset. */
const WATCHDOG_MS = 1100;
/** The number of frames to send after the faults are cleared, enough to wrap the smallest ring. */
const HEALTH_CHECK_FRAMES = 80;
/** A flood sends this many frames each millisecond, which the smallest ring can take. */
const FLOOD = { frames: 48, ms: 48 };
/** After a flood, a slow app must work through a whole ring within the scenario's time limit. */
const MAX_FLOODED_RING = 128;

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
  const hasTraffic = generatesTraffic(user);
  // Junk ends the checks on what the app must not send, so most seeds have none.
  const hasNoise = user.noise ?? (hasTraffic && seed % 3 === 2);
  const randomize = (setup: NicSetup | undefined): NicSetup | undefined =>
    setup && {
      nic: setup.nic,
      model: {
        ringSize: Math.min(rng.pick(64, 64, 128, 1024), hasNoise ? MAX_FLOODED_RING : Infinity),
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

  const actions = Array.from({ length: rng.between(5, 25) }, () =>
    randomAppAction(rng, others as StagedNicName[], hasTraffic),
  );
  if (user.script) actions.splice(rng.between(0, 4), 0, { do: 'script' });
  const extras = [
    ...(output && hasTraffic ? returnTraffic(rng) : []),
    ...(hasNoise ? junkActions(rng, output !== undefined) : []),
  ];
  for (const action of extras) actions.splice(rng.between(0, actions.length), 0, action);
  // The flood comes first, since a fault such as a dead link would keep it from the app.
  if (hasNoise) actions.unshift({ do: 'flood' });
  const { rxjsTime = 'virtual' } = given;
  return { format, options: { ...given, seed, rxjsTime, ...main, peer, output }, actions };
}

/** Runs the actions, clears all faults, and injects more traffic. The app is checked afterwards. */
export async function exerciseApp(
  { stage, duts, actions, note }: ChaosContext,
  user: UserChaosCode,
): Promise<void> {
  const { arrive, sleep, frames } = stage;
  // A script may play the other hosts itself.
  const ownWires = user.script ? [] : duts.filter(({ hasNoWire }) => hasNoWire);
  const network = new ChaosNetwork(ownWires, stage.clock);
  let serial = 0;
  const nextFrame = (length: number, on?: StagedNicName): Uint8Array => {
    const mtu = Math.min(...duts.map(({ nic }) => nic!.info.mtu));
    const frame = user.traffic
      ? checkedFrame(user.traffic(serial++))
      : frames(1, { length: Math.min(length, mtu), flows: FLOWS })[0]!;
    return on === 'output' ? reversed(frame) : frame;
  };
  const batch = (count: number, length: number, on?: StagedNicName): Uint8Array[] => {
    const made = Array.from({ length: count }, () => nextFrame(length, on));
    if (on === undefined) for (const frame of made) network.noteTraffic(frame);
    return made;
  };
  const calls: Promise<unknown>[] = [];
  for (const each of actions) {
    note(JSON.stringify(each));
    const { staged, log } = duts.find(({ name }) => name === (('on' in each && each.on) || 'nic'))!;
    const inject = (made: Uint8Array[]): void =>
      made.forEach((frame) => staged!.model.inject(frame));
    if (each.do === 'sleep') await sleep(each.ms);
    if (each.do === 'arrive') void staged!.arrive(batch(each.count, each.length, each.on));
    if (each.do === 'inject') inject(batch(each.count, each.length, each.on));
    if (each.do === 'flood') {
      log.isFlooded = true;
      for (let ms = 0; ms < FLOOD.ms; ms++) await (inject(batch(FLOOD.frames, 64)), sleep(1));
    }
    if (each.do === 'junk') {
      const junk = junkFrames(each.kind, new SeededRandom(each.seed), () => nextFrame(80, each.on));
      for (const frame of junk) log.junk.add(contentHash(frame));
      void staged!.arrive(junk);
    }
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
  const { lateReplies } = network;
  if (lateReplies.length > 0) {
    void stage.output.arrive(lateReplies);
    // The replies go first, since new traffic would remind the app of a flow that it forgot.
    await sleep(1);
  }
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

/** Frames that come in on `output` unasked, beside the replies to what the app forwards there. */
function returnTraffic(rng: SeededRandom): ChaosAction[] {
  return Array.from({ length: rng.between(1, 3) }, () => ({
    do: rng.pick('arrive', 'arrive', 'inject'),
    ...randomTraffic(rng),
    on: 'output',
  }));
}

function junkActions(rng: SeededRandom, hasOutput: boolean): ChaosAction[] {
  const kinds = ['truncated', 'malformed', 'fragments', 'other-protocols'] as const;
  const sides = hasOutput ? ([{}, { on: 'output' }] as const) : [{}];
  return kinds.flatMap((kind) =>
    sides.map((side): ChaosAction => ({ do: 'junk', kind, seed: rng.between(0, 0xffff), ...side })),
  );
}

function checkedFrame(frame: Uint8Array): Uint8Array {
  if (isBytes(frame)) return frame;
  throw invalidOption('What traffic returns', typeof frame, 'a frame, as a Uint8Array');
}
