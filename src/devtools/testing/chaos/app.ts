// Chaos around the user's app. Settings are the app's own affair, so no action changes them.
import { filter, firstValueFrom, merge } from 'rxjs';
import { isBytes } from '../../../util/bytes.js';
import { invalidOption } from '../../../util/checks.js';
import { formats, type Format } from '../../../protocol/formats.js';
import { Dice } from '../seeded-random.js';
import type { StagedNicName } from '../dut.js';
import { setupOf } from '../setup.js';
import type { NicSetup, ScenarioOptions, Script } from '../stage.js';
import { excuse, type ChaosAction, type Performance } from './actions.js';
import { quirksFor, timedFault, traffic, type ChaosPlan } from './plan.js';

const FLOWS = 8;
/** Longer than the watchdog takes to find a silent reset. */
const WATCHDOG_MS = 1100;
/** Over a lap of the smallest ring. */
const PROOF_FRAMES = 80;

/** What the user brings to chaos besides a scenario's options. */
export interface Own {
  readonly traffic: ((serial: number) => Uint8Array) | undefined;
  readonly script: Script | undefined;
}

export function planForApp(
  seed: number,
  wanted: Format | undefined,
  given: ScenarioOptions,
  own: Own,
  quirks = quirksFor(seed),
): ChaosPlan {
  const dice = new Dice(seed);
  const offered = [given.model?.format ?? formats].flat();
  const rolled = dice.pick(...(offered.length > 0 ? offered : (['gqi-qpl'] as const)));
  const format = wanted ?? given.nic?.format ?? rolled;
  const vary = (setup: NicSetup | undefined): NicSetup | undefined =>
    setup && {
      nic: setup.nic,
      model: {
        ringSize: dice.pick(64, 64, 128, 1024),
        txPages: 64,
        counterStart: dice.pick(0, 2 ** 32 - 50),
        quirks,
        ...(!setup.nic?.format && { format }),
        ...setup.model,
      },
    };
  const [peer, output] = [vary(setupOf('peer', given)), vary(setupOf('output', given))];
  // Chaos's own traffic comes from outside, and a loopback would only bring the app's back to it.
  const wire = given.model?.wire ?? (peer || own.script ? undefined : 'none');
  const main = vary({ ...given, model: { ...given.model, format, wire } });
  const others = Object.entries({ peer, output }).flatMap(([name, setup]) => (setup ? name : []));

  const hasTraffic = bringsTraffic(own);
  const actions = Array.from({ length: dice.between(5, 25) }, () =>
    action(dice, others as StagedNicName[], hasTraffic),
  );
  if (own.script) actions.splice(dice.between(0, 4), 0, { do: 'script' });
  const { rxjsTime = 'virtual' } = given;
  return { format, options: { ...given, seed, rxjsTime, ...main, peer, output }, actions };
}

/** Does the actions, lifts all faults, and sends more. The scenario then judges the app. */
export async function exerciseApp(
  { stage, duts, actions, note }: Performance,
  own: Own,
): Promise<void> {
  const { model, arrive, sleep, frames } = stage;
  let serial = 0;
  const batch = (count: number, length: number): Uint8Array[] => {
    const { traffic: make } = own;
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
    if (each.do === 'reset') calls.push(staged!.nic.reset().catch(excuse));
    if (each.do === 'script') calls.push(runScript(own.script!, { stage, duts }));
    // Until they are awaited.
    calls.at(-1)?.catch(() => {});
  }
  await sleep(20);

  note('All faults are lifted. The app must now catch up.');
  for (const dut of duts) dut.liftFaults();
  await Promise.all(calls);
  await sleep(WATCHDOG_MS);
  if (bringsTraffic(own)) void arrive(batch(PROOF_FRAMES, 64));
}

/** A script has traffic of its own. */
function bringsTraffic({ traffic: make, script }: Own): boolean {
  return make !== undefined || script === undefined;
}

/** A NIC that fails takes the script with it, which may throw then, or wait for an answer for ever. */
async function runScript(
  script: Script,
  { stage, duts }: Pick<Performance, 'stage' | 'duts'>,
): Promise<void> {
  const failed$ = merge(...duts.map(({ nic }) => nic!.state$)).pipe(
    filter((state) => state === 'failed'),
  );
  try {
    await Promise.race([script(stage), firstValueFrom(failed$, { defaultValue: undefined })]);
  } catch (error) {
    if (duts.every(({ isUp }) => isUp)) throw error;
  }
}

function action(dice: Dice, others: readonly StagedNicName[], hasTraffic: boolean): ChaosAction {
  const on = (): { on?: StagedNicName } =>
    others.length > 0 && dice.between(0, 1) === 0 ? { on: dice.pick(...others) } : {};
  const sleep = (): ChaosAction => ({ do: 'sleep', ms: dice.pick(0, 0, 1, 20, 120, WATCHDOG_MS) });
  const move = (): ChaosAction =>
    hasTraffic ? { do: dice.pick('arrive', 'arrive', 'inject'), ...traffic(dice) } : sleep();
  const misbehave = (): ChaosAction => ({ do: 'fault', fault: timedFault(dice), ...on() });
  const reset = (): ChaosAction => ({ do: 'reset', ...on() });
  return dice.pick(move, move, move, sleep, sleep, sleep, misbehave, misbehave, misbehave, reset)();
}

function checkedFrame(frame: Uint8Array): Uint8Array {
  if (isBytes(frame)) return frame;
  throw invalidOption('What traffic returns', typeof frame, 'a frame, as a Uint8Array');
}
