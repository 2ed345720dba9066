import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { opcode, status, type CommandName, type StatusName } from '../protocol/admin.js';
import { triggerNames, type FaultTrigger } from './triggers.js';

const instantTypes = [
  'request-reset',
  'silent-reset',
  'link-down',
  'link-up',
  'stall-wire',
  'resume-wire',
  'spurious-interrupts',
  'remove',
  'clear',
] as const;

/**
 * A fault that takes effect at once.
 *
 * - `request-reset`: the device asks the driver to reset it.
 * - `silent-reset`: the device resets itself without telling the driver.
 * - `link-down`, `link-up`: the link changes state.
 * - `stall-wire`, `resume-wire`: the wire stops taking frames, or takes them again.
 * - `spurious-interrupts`: the device raises every interrupt vector.
 * - `remove`: the device is unplugged, and its registers read as all ones.
 * - `clear`: disarms all armed faults. Faults that still wait for a trigger remain.
 */
export interface InstantFault {
  readonly type: (typeof instantTypes)[number];
}

/**
 * A fault that is armed, and strikes at the next operation that it applies to.
 *
 * - `admin-error`: refuses an admin command with `status`. Default: `internal`.
 * - `admin-delay`: delays an admin command, and the commands behind it, by `ms`.
 * - `slow-reset`: delays a reset and its acknowledgement by `ms`.
 * - `miss` (DQO): writes a miss completion, and its re-injection after `ms`. With `alternate:
 *   true`, it uses the alternate encoding if the driver supports that. Default: false.
 * - `hold-tx-completion` (DQO): delays one packet's completion by `ms`.
 * - `lose-interrupt`: drops an interrupt.
 * - `forget-event` (GQI): raises no interrupt for work that was done before a re-arm.
 * - `stall-tx`: stops a TX queue until it is destroyed.
 * - `reorder-tx`, `reorder-rx` (DQO): completes packets or buffers out of order.
 * - `invalid-tx-completion`: completes a tag that is not in use (DQO), or moves the counter beyond
 *   the doorbell (GQI).
 * - `duplicate-tx-completion`, `duplicate-rx-completion`, `invalid-rx-completion` (DQO): writes an
 *   extra completion.
 * - `rx-error`: flags a received packet as bad.
 * - `rx-overlong`: gives a received packet a length beyond its buffer.
 * - `rx-unfinished` (GQI): writes a chain of descriptors that has no last descriptor.
 *
 * `command` limits a fault to one admin command. Default: any command. `ms` is from 0 to 2^31 - 1.
 * Default: the delay never ends.
 */
export type ArmedFault = {
  /** How many times the fault strikes, from 1 to 2^31 - 1. Default: 1, or no limit with `every`. */
  readonly count?: number;
  /** Makes the fault strike only at every nth operation, from 1 to 2^31 - 1. Default: 1. */
  readonly every?: number;
} & (
  | { readonly type: 'admin-error'; readonly command?: CommandName; readonly status?: StatusName }
  | { readonly type: 'admin-delay'; readonly command?: CommandName; readonly ms?: number }
  | { readonly type: 'slow-reset'; readonly ms?: number }
  | { readonly type: 'miss'; readonly alternate?: boolean; readonly ms?: number }
  | { readonly type: 'hold-tx-completion'; readonly ms?: number }
  | { readonly type: 'lose-interrupt' }
  | { readonly type: 'forget-event' }
  | { readonly type: 'stall-tx' }
  | { readonly type: 'reorder-tx' }
  | { readonly type: 'reorder-rx' }
  | { readonly type: 'invalid-tx-completion' }
  | { readonly type: 'duplicate-tx-completion' }
  | { readonly type: 'invalid-rx-completion' }
  | { readonly type: 'duplicate-rx-completion' }
  | { readonly type: 'rx-error' }
  | { readonly type: 'rx-overlong' }
  | { readonly type: 'rx-unfinished' }
);

/**
 * A failure to inject with `model.fault`, with an optional trigger that postpones it.
 *
 * For example, `{ type: 'request-reset', afterPackets: 100 }` asks for a reset after 100 frames.
 */
export type Fault = (InstantFault | ArmedFault) & FaultTrigger;

type ArmedType = ArmedFault['type'];
const parameters: Record<ArmedType, string[]> = {
  'admin-error': ['command', 'status'],
  'admin-delay': ['command', 'ms'],
  'slow-reset': ['ms'],
  miss: ['alternate', 'ms'],
  'hold-tx-completion': ['ms'],
  'lose-interrupt': [],
  'forget-event': [],
  'stall-tx': [],
  'reorder-tx': [],
  'reorder-rx': [],
  'invalid-tx-completion': [],
  'duplicate-tx-completion': [],
  'invalid-rx-completion': [],
  'duplicate-rx-completion': [],
  'rx-error': [],
  'rx-overlong': [],
  'rx-unfinished': [],
};

export function appliesAtOnce(fault: Fault): fault is InstantFault & FaultTrigger {
  return (instantTypes as readonly string[]).includes(fault.type);
}

export function checkFault(fault: Fault): void {
  if (typeof fault !== 'object' || fault === null)
    throw invalidOption('A fault', fault, 'an object with a type');
  checkChoice<string>('type', fault.type, [...instantTypes, ...Object.keys(parameters)]);
  const known = appliesAtOnce(fault) ? [] : ['count', 'every', ...parameters[fault.type]];
  checkKeys(`The fault ${fault.type}`, fault, ['type', ...known, ...triggerNames]);
  if (triggerNames.filter((name) => fault[name] !== undefined).length > 1) {
    throw new GvnicError(
      'invalid-option',
      `A fault takes one of ${triggerNames.join(', ')}, not several.`,
    );
  }
  for (const [key, value] of Object.entries(fault) as [string, never][]) {
    if (value === undefined) continue;
    if (['count', 'every', 'afterPackets', 'atStep'].includes(key))
      checkInteger(key, value, 1, 2 ** 31 - 1);
    if (key === 'ms') checkInteger(key, value, 0, 2 ** 31 - 1);
    if (key === 'command' || key === 'onCommand') checkChoice(key, value, Object.keys(opcode));
    if (key === 'status') checkChoice(key, value, Object.keys(status));
    if (key === 'alternate') checkChoice(key, value, [true, false]);
  }
}

/** The armed faults. They outlast resets, as a flaw in hardware would. */
export class ArmedFaults {
  /** Whether any fault is armed. While none is, the packet path skips its fault checks. */
  armed = false;
  #entries: { fault: ArmedFault; remaining: number; operations: number }[] = [];
  readonly #onFire: (fault: ArmedFault) => void;

  constructor(onFire: (fault: ArmedFault) => void) {
    this.#onFire = onFire;
  }

  arm(fault: ArmedFault): void {
    const remaining = fault.count ?? (fault.every === undefined ? 1 : Infinity);
    this.#entries.push({ fault, remaining, operations: 0 });
    this.armed = true;
  }

  get types(): ArmedType[] {
    return this.#entries.map(({ fault }) => fault.type);
  }

  clear(): void {
    this.#entries = [];
    this.armed = false;
  }

  /** Counts one operation for the armed faults of a type, and returns the one that fires. */
  tryFire<Type extends ArmedType>(
    type: Type,
    command?: CommandName,
  ): (ArmedFault & { type: Type }) | undefined {
    if (!this.armed) return undefined;
    for (const entry of this.#entries) {
      const { fault } = entry;
      if (fault.type !== type || ('command' in fault && (fault.command ?? command) !== command))
        continue;
      if (++entry.operations % (fault.every ?? 1) !== 0) continue;
      if (--entry.remaining === 0) this.#entries.splice(this.#entries.indexOf(entry), 1);
      this.armed = this.#entries.length > 0;
      this.#onFire(fault);
      return fault as ArmedFault & { type: Type };
    }
    return undefined;
  }
}
