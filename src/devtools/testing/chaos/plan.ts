// Turns a seed into a device, a NIC and a list of things to do to them.
import type { Settings } from '../../../hw/settings.js';
import type { Fault } from '../../../model/faults.js';
import { quirks, type Quirk } from '../../../model/quirks.js';
import { formats, isDqo, type Format } from '../../../protocol/formats.js';
import type { ScenarioOptions } from '../scenario.js';

export type Action =
  | { readonly do: 'send' | 'stream' | 'inject'; readonly count: number; readonly length: number }
  | { readonly do: 'sleep'; readonly ms: number }
  /** From now on, the application takes this long over each packet. */
  | { readonly do: 'consume'; readonly ms: number }
  | { readonly do: 'reset' | 'rule' }
  | { readonly do: 'configure'; readonly settings: Settings }
  | { readonly do: 'fault'; readonly fault: Fault };

export interface ChaosPlan {
  readonly format: Format;
  readonly options: ScenarioOptions;
  readonly actions: readonly Action[];
}

/** Mulberry32. */
class Dice {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x9e3779b1);
  }

  between(min: number, max: number): number {
    this.#state = (this.#state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 15), this.#state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return min + (((mixed ^ (mixed >>> 14)) >>> 0) % (max - min + 1));
  }

  pick<T>(...choices: T[]): T {
    return choices[this.between(0, choices.length - 1)]!;
  }
}

export function planFor(seed: number, wanted: Format | undefined): ChaosPlan {
  const dice = new Dice(seed);
  const rolled = dice.pick(...formats);
  const format = wanted ?? rolled;
  const poll = dice.between(0, 9) === 0;
  const chosen = quirksFor(seed);
  const options: ScenarioOptions = {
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
  return {
    format,
    options,
    actions: Array.from({ length: dice.between(5, 30) }, () => action(dice)),
  };
}

/** With dice of their own, so that a new quirk does not change what a seed does. */
function quirksFor(seed: number): Quirk[] {
  const dice = new Dice(~seed);
  const oneIn = dice.pick(0, 8, 2);
  return oneIn === 0 ? [] : quirks.filter(() => dice.between(1, oneIn) === 1);
}

function action(dice: Dice): Action {
  const traffic = (kind: 'send' | 'stream' | 'inject') => (): Action => {
    const length = dice.pick(64, 64, 300, 2046, dice.between(2000, 9000));
    return { do: kind, length, count: dice.between(1, length > 300 ? 20 : 200) };
  };
  const sleep = (): Action => ({ do: 'sleep', ms: dice.pick(0, 0, 1, 20, 120) });
  const misbehave = (): Action => ({ do: 'fault', fault: { ...fault(dice), ...trigger(dice) } });
  return dice.pick<() => Action>(
    traffic('send'),
    traffic('stream'),
    traffic('inject'),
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
