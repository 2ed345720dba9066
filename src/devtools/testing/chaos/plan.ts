// Turns a seed into a device, a NIC and a list of things to do to them.
import type { Settings } from '../../../hw/control/settings.js';
import type { Fault } from '../../../model/faults.js';
import { quirks, type Quirk } from '../../../model/quirks.js';
import { formats, isDqo, type Format } from '../../../protocol/formats.js';
import { Dice } from '../seeded-random.js';
import type { ScenarioOptions } from '../stage.js';
import type { ChaosAction, ChaosSegments } from './actions.js';

export interface ChaosPlan {
  readonly format: Format;
  readonly options: ScenarioOptions;
  readonly actions: readonly ChaosAction[];
  /** The kit does not subscribe to packets, so bursts may have no copies, and packets nobody. */
  readonly bare?: boolean;
}

export function planFor(seed: number, wanted: Format | undefined): ChaosPlan {
  const dice = new Dice(seed);
  const rolled = dice.pick(...formats);
  const format = wanted ?? rolled;
  const poll = dice.between(0, 9) === 0;
  const chosen = quirksFor(seed);
  const options: ScenarioOptions = {
    seed,
    model: {
      format,
      queues: 4,
      ringSize: dice.pick(64, 64, 128),
      txPages: dice.pick(64, isDqo(format) ? 64 : 5),
      revision: dice.pick(0, 1),
      wire: dice.pick('loopback', 'none'),
      counterStart: dice.pick(0, 2 ** 32 - 50, 2 ** 31 - 50),
      grantedVectors: dice.pick(9, 9, 5),
      quirks: chosen,
    },
    // Short deadlines, since a polled NIC takes a thousand turns for each virtual second.
    nic: {
      queues: dice.between(1, 3),
      poll,
      watchdogMs: 50,
      txTimeoutMs: 300,
      adminTimeoutMs: chosen.includes('slow-start') ? 400 : 100,
      resetTimeoutMs: 500,
    },
  };
  const actions = Array.from({ length: dice.between(5, 30) }, () => action(dice));
  return { format, options, ...withFeatures(seed, actions) };
}

/** Each seed uses a few features often. Were all used in every run, none would get far. */
function withFeatures(seed: number, plain: ChaosAction[]): Pick<ChaosPlan, 'actions' | 'bare'> {
  const dice = new Dice(seed ^ 0x30000);
  const chosen = dice.between(0, 3) === 0 ? [] : features.filter(() => dice.between(0, 2) === 0);
  if (chosen.length === 0) return { actions: plain };
  const actions = plain.map((each) =>
    dice.between(0, 3) === 0 ? dice.pick(...chosen)(dice) : each,
  );
  return { actions, bare: dice.pick(true, false) };
}

const features: ((dice: Dice) => ChaosAction)[] = [
  (dice) => ({ do: 'burst', queue: dice.between(0, 3), ...traffic(dice) }),
  (dice) => ({ do: 'stream', queue: dice.between(0, 3), ...traffic(dice) }),
  (dice) => ({ do: 'retain', ms: dice.pick(0, 1, 30, 400) }),
  (dice) => ({ do: 'forward', queue: dice.between(0, 3), ...traffic(dice) }),
  (dice) => ({ do: 'echo', count: dice.between(1, 80), length: dice.pick(8, 8, 1400, 3000) }),
  (dice) => ({ do: 'offload', protocol: dice.pick('tcp', 'tcp', 'udp'), ...segments(dice, 0) }),
  (dice) =>
    dice.pick<ChaosAction>(
      { do: 'configure', settings: { rsc: true, timestamps: dice.pick(true, undefined) } },
      { do: 'segments', protocol: 'tcp', ...segments(dice, 1000) },
    ),
];

function segments(dice: Dice, ...moreSizes: number[]): Omit<ChaosSegments, 'protocol'> {
  const mss = dice.pick(50, 536, 1400, 4000, ...moreSizes);
  const length = mss === 0 ? dice.between(0, 1400) : dice.between(1, Math.min(40 * mss, 40_000));
  return { ip: dice.pick(4, 6), vlan: dice.pick(false, false, true), length, mss };
}

export function traffic(dice: Dice): { length: number; count: number } {
  const length = dice.pick(64, 64, 300, 2046, dice.between(2000, 9000));
  return { length, count: dice.between(1, length > 300 ? 20 : 200) };
}

/** With dice of their own, so that a new quirk does not change what a seed does. */
export function quirksFor(seed: number): Quirk[] {
  const dice = new Dice(~seed);
  const oneIn = dice.pick(0, 8, 2);
  return oneIn === 0 ? [] : quirks.filter(() => dice.between(1, oneIn) === 1);
}

function action(dice: Dice): ChaosAction {
  const move = (kind: 'send' | 'stream' | 'inject') => (): ChaosAction => ({
    do: kind,
    ...traffic(dice),
  });
  const sleep = (): ChaosAction => ({ do: 'sleep', ms: dice.pick(0, 0, 1, 20, 120) });
  const misbehave = (): ChaosAction => ({ do: 'fault', fault: timedFault(dice) });
  return dice.pick<() => ChaosAction>(
    move('send'),
    move('stream'),
    move('inject'),
    sleep,
    sleep,
    sleep,
    misbehave,
    misbehave,
    misbehave,
    () => ({ do: 'consume', ms: dice.pick(0, 1, 10) }),
    () => ({ do: dice.pick('reset', 'reset', 'rule') }),
    () => ({ do: 'configure', settings: settings(dice) }),
  )();
}

function settings(dice: Dice): Settings {
  return dice.pick<Settings>(
    { queues: dice.between(1, 4) },
    { mtu: dice.pick(1500, 9000) },
    { rxRingSize: dice.pick(64, 256), txRingSize: dice.pick(64, 256) },
    { rssTable: dice.pick([0], undefined) },
    { headerSplit: true },
    { rxModerationUs: dice.pick(0, 2000) },
  );
}

export function timedFault(dice: Dice): Fault {
  return { ...fault(dice), ...trigger(dice) };
}

function fault(dice: Dice): Fault {
  const often = { count: dice.pick(1, 3, 200), every: dice.pick(1, 1, 2, 7) };
  return dice.pick<Fault>(
    { type: dice.pick('request-reset', 'silent-reset') },
    { type: dice.pick('request-reset', 'silent-reset') },
    { type: dice.pick('link-down', 'link-up', 'link-up') },
    { type: dice.pick('stall-wire', 'resume-wire', 'resume-wire') },
    { type: dice.between(0, 19) === 0 ? 'remove' : 'spurious-interrupts' },
    { type: 'admin-error', status: dice.pick('internal', 'unavailable') },
    { type: 'admin-delay', ms: dice.pick(2, 30, undefined) },
    { type: 'slow-reset', ms: dice.pick(1, 40, 40, 400, undefined) },
    {
      type: 'miss',
      alternate: dice.pick(true, false),
      ms: dice.pick(0, 0, 5, 1500, undefined),
      ...often,
    },
    { type: 'hold-tx-completion', ms: dice.pick(3, 80, undefined) },
    { type: dice.pick('lose-interrupt', 'forget-event'), ...often },
    { type: dice.pick('reorder-tx', 'reorder-rx', 'rx-error'), ...often },
    { type: dice.pick('stall-tx', 'rx-overlong', 'rx-unfinished') },
    {
      type: dice.pick(
        'invalid-tx-completion',
        'duplicate-tx-completion',
        'invalid-rx-completion',
        'duplicate-rx-completion',
      ),
    },
  );
}

function trigger(dice: Dice): Pick<Fault, 'afterPackets' | 'atStep' | 'onCommand'> {
  return dice.pick(
    {},
    {},
    { afterPackets: dice.between(1, 100) },
    { atStep: dice.between(1, 80) },
    {
      onCommand: dice.pick('configureResources', 'createTxQueue', 'createRxQueue', 'configureRss'),
    },
  );
}
