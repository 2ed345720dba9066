// Turns a seed into options for the model and the NIC, and a list of random actions.
import type { Settings } from '../../../hw/control/settings.js';
import type { Fault } from '../../../model/faults.js';
import { quirks, type Quirk } from '../../../model/quirks.js';
import { formats, isDqo, type Format } from '../../../protocol/formats.js';
import { SeededRandom } from '../seeded-random.js';
import type { ScenarioOptions } from '../stage.js';
import type { ChaosAction, ChaosSegments } from './actions.js';

export interface ChaosPlan {
  readonly format: Format;
  readonly options: ScenarioOptions;
  readonly actions: readonly ChaosAction[];
  /** True if the kit does not subscribe to packets, to test RX with no `packets$` subscriber. */
  readonly noKitSubscriber?: boolean;
}

export function planFor(seed: number, wanted: Format | undefined): ChaosPlan {
  const rng = new SeededRandom(seed);
  const seedFormat = rng.pick(...formats);
  const format = wanted ?? seedFormat;
  const poll = rng.between(0, 9) === 0;
  const seedQuirks = quirksFor(seed);
  const options: ScenarioOptions = {
    seed,
    model: {
      format,
      queues: 4,
      ringSize: rng.pick(64, 64, 128),
      txPages: rng.pick(64, isDqo(format) ? 64 : 5),
      revision: rng.pick(0, 1),
      wire: rng.pick('loopback', 'none'),
      counterStart: rng.pick(0, 2 ** 32 - 50, 2 ** 31 - 50),
      grantedVectors: rng.pick(9, 9, 5),
      quirks: seedQuirks,
    },
    // Keep the timeouts short, since a polled NIC runs a thousand polls for each virtual second.
    nic: {
      queues: rng.between(1, 3),
      poll,
      watchdogMs: 50,
      txTimeoutMs: 300,
      adminTimeoutMs: seedQuirks.includes('slow-start') ? 400 : 100,
      resetTimeoutMs: 500,
    },
  };
  const actions = Array.from({ length: rng.between(5, 30) }, () => randomDriverAction(rng));
  return { format, options, ...withFeatures(seed, actions) };
}

/** Swaps in actions for a few features. A run that used them all would test none deeply. */
function withFeatures(seed: number, plain: ChaosAction[]): Omit<ChaosPlan, 'format' | 'options'> {
  const rng = new SeededRandom(seed ^ 0x30000);
  const chosen =
    rng.between(0, 3) === 0 ? [] : featureActions.filter(() => rng.between(0, 2) === 0);
  if (chosen.length === 0) return { actions: plain };
  const actions = plain.map((each) => (rng.between(0, 3) === 0 ? rng.pick(...chosen)(rng) : each));
  return { actions, noKitSubscriber: rng.pick(true, false) };
}

const featureActions: ((rng: SeededRandom) => ChaosAction)[] = [
  (rng) => ({ do: 'burst', queue: rng.between(0, 3), ...randomTraffic(rng) }),
  (rng) => ({ do: 'stream', queue: rng.between(0, 3), ...randomTraffic(rng) }),
  (rng) => ({ do: 'retain', ms: rng.pick(0, 1, 30, 400) }),
  (rng) => ({ do: 'forward', queue: rng.between(0, 3), ...randomTraffic(rng) }),
  (rng) => ({ do: 'echo', count: rng.between(1, 80), length: rng.pick(8, 8, 1400, 3000) }),
  (rng) => ({ do: 'offload', protocol: rng.pick('tcp', 'tcp', 'udp'), ...randomSegments(rng, 0) }),
  (rng) =>
    rng.pick<ChaosAction>(
      { do: 'configure', settings: { rsc: true, timestamps: rng.pick(true, undefined) } },
      { do: 'segments', protocol: 'tcp', ...randomSegments(rng, 1000) },
    ),
];

function randomSegments(
  rng: SeededRandom,
  ...moreSizes: number[]
): Omit<ChaosSegments, 'protocol'> {
  const mss = rng.pick(50, 536, 1400, 4000, ...moreSizes);
  const length = mss === 0 ? rng.between(0, 1400) : rng.between(1, Math.min(40 * mss, 40_000));
  return { ip: rng.pick(4, 6), vlan: rng.pick(false, false, true), length, mss };
}

export function randomTraffic(rng: SeededRandom): { length: number; count: number } {
  const length = rng.pick(64, 64, 300, 2046, rng.between(2000, 9000));
  return { length, count: rng.between(1, length > 300 ? 20 : 200) };
}

/** Picks quirks with a separate generator, so a new quirk does not change a seed's actions. */
export function quirksFor(seed: number): Quirk[] {
  const rng = new SeededRandom(~seed);
  const oneIn = rng.pick(0, 8, 2);
  return oneIn === 0 ? [] : quirks.filter(() => rng.between(1, oneIn) === 1);
}

function randomDriverAction(rng: SeededRandom): ChaosAction {
  const traffic = (kind: 'send' | 'stream' | 'inject') => (): ChaosAction => ({
    do: kind,
    ...randomTraffic(rng),
  });
  const sleep = (): ChaosAction => ({ do: 'sleep', ms: rng.pick(0, 0, 1, 20, 120) });
  const fault = (): ChaosAction => ({ do: 'fault', fault: randomTimedFault(rng) });
  return rng.pick<() => ChaosAction>(
    traffic('send'),
    traffic('stream'),
    traffic('inject'),
    sleep,
    sleep,
    sleep,
    fault,
    fault,
    fault,
    () => ({ do: 'consume', ms: rng.pick(0, 1, 10) }),
    () => ({ do: rng.pick('reset', 'reset', 'rule') }),
    () => ({ do: 'configure', settings: randomSettings(rng) }),
  )();
}

function randomSettings(rng: SeededRandom): Settings {
  return rng.pick<Settings>(
    { queues: rng.between(1, 4) },
    { mtu: rng.pick(1500, 9000) },
    { rxRingSize: rng.pick(64, 256), txRingSize: rng.pick(64, 256) },
    { rssTable: rng.pick([0], undefined) },
    { headerSplit: true },
    { rxModerationUs: rng.pick(0, 2000) },
  );
}

export function randomTimedFault(rng: SeededRandom): Fault {
  return { ...randomFault(rng), ...randomTrigger(rng) };
}

function randomFault(rng: SeededRandom): Fault {
  const often = { count: rng.pick(1, 3, 200), every: rng.pick(1, 1, 2, 7) };
  return rng.pick<Fault>(
    { type: rng.pick('request-reset', 'silent-reset') },
    { type: rng.pick('request-reset', 'silent-reset') },
    { type: rng.pick('link-down', 'link-up', 'link-up') },
    { type: rng.pick('stall-wire', 'resume-wire', 'resume-wire') },
    { type: rng.between(0, 19) === 0 ? 'remove' : 'spurious-interrupts' },
    { type: 'admin-error', status: rng.pick('internal', 'unavailable') },
    { type: 'admin-delay', ms: rng.pick(2, 30, undefined) },
    { type: 'slow-reset', ms: rng.pick(1, 40, 40, 400, undefined) },
    {
      type: 'miss',
      alternate: rng.pick(true, false),
      ms: rng.pick(0, 0, 5, 1500, undefined),
      ...often,
    },
    { type: 'hold-tx-completion', ms: rng.pick(3, 80, undefined) },
    { type: rng.pick('lose-interrupt', 'forget-event'), ...often },
    { type: rng.pick('reorder-tx', 'reorder-rx', 'rx-error'), ...often },
    { type: rng.pick('stall-tx', 'rx-overlong', 'rx-unfinished') },
    {
      type: rng.pick(
        'invalid-tx-completion',
        'duplicate-tx-completion',
        'invalid-rx-completion',
        'duplicate-rx-completion',
      ),
    },
  );
}

function randomTrigger(rng: SeededRandom): Pick<Fault, 'afterPackets' | 'atStep' | 'onCommand'> {
  return rng.pick(
    {},
    {},
    { afterPackets: rng.between(1, 100) },
    { atStep: rng.between(1, 80) },
    {
      onCommand: rng.pick('configureResources', 'createTxQueue', 'createRxQueue', 'configureRss'),
    },
  );
}
