// Parsers for the values of flags, as people type them.
import { InvalidArgumentError, type Command } from 'commander';

type Units = Readonly<Record<string, number>>;

const MULTIPLES: Units = { '': 1, k: 1e3, m: 1e6, g: 1e9 };
const withSuffix = (suffix: string, scale = 1): Units =>
  Object.fromEntries(Object.entries(MULTIPLES).map(([name, n]) => [name + suffix, n * scale]));

const PACKET_RATES: Units = { ...MULTIPLES, ...withSuffix('pps') };
const MEGABITS: Units = {
  ...withSuffix('', 1e-6),
  ...withSuffix('bps', 1e-6),
  ...withSuffix('bit', 1e-6),
  ...withSuffix('bit/s', 1e-6),
  '': 1,
};
const SECONDS: Units = { '': 1, ms: 1e-3, s: 1, m: 60, min: 60, h: 3600, d: 86_400 };
const BINARY_BYTES: Units = { kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30 };
/** A bare number is millions of bytes, as for tcpdump's -C. */
const FILE_BYTES: Units = { ...MULTIPLES, ...withSuffix('b'), ...BINARY_BYTES, '': 1e6 };

/** The longest that a timer can wait. */
export const MAX_SECONDS = 2_147_483;

/** A number above 0 with one of `units`, or else NaN. */
function measure(text: string, units: Units): number {
  const [, digits, unit = ''] = /^(\d*\.?\d+) ?([a-z/]*)$/.exec(text.toLowerCase()) ?? [];
  if (!Object.hasOwn(units, unit)) return NaN;
  const scale = units[unit]!;
  // 1.1 * 1000 is not quite 1100.
  const value = scale === 1 ? Number(digits) : Number((Number(digits) * scale).toPrecision(15));
  return value > 0 && Number.isFinite(value) ? value : NaN;
}

function demand(value: number, isRight: boolean, what: string): number {
  if (isRight) return value;
  throw new InvalidArgumentError(`It must be ${what}.`);
}

function above0(value: number, what: string): number {
  return demand(value, value > 0, what);
}

export function positiveInteger(text: string): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  return demand(value, value >= 1 && Number.isSafeInteger(value), 'a whole number, 1 or more');
}

/** A count that may be large: 10k is 10,000. */
export function quantity(text: string): number {
  const value = measure(text, MULTIPLES);
  return demand(value, Number.isSafeInteger(value), 'a whole number, 1 or more, like 500 or 10k');
}

export function wholeNumber(text: string): number {
  return demand(Number(text), /^\d{1,15}$/.test(text), 'a whole number');
}

export function positiveNumber(text: string): number {
  return above0(measure(text, { '': 1 }), 'a number above 0, like 2 or 0.5');
}

/** Packets a second. */
export function rate(text: string): number {
  return above0(measure(text, PACKET_RATES), 'a number above 0, like 2, 0.5 or 10k');
}

/** Megabits a second. */
export function megabits(text: string): number {
  return above0(measure(text, MEGABITS), 'a rate above 0, like 100, 100mbps or 2.5gbps');
}

/** Seconds. */
export function duration(text: string): number {
  const value = above0(measure(text, SECONDS), 'a number above 0, like 2 or 0.5, or 200ms, 5s, 2m');
  return demand(value, value <= MAX_SECONDS, `at most ${MAX_SECONDS}. Leave it out for no limit`);
}

/** Bytes. */
export function fileSize(text: string): number {
  return Math.ceil(above0(measure(text, FILE_BYTES), 'a size above 0, like 500k, 100M or 1GiB'));
}

/** With colons, dashes, Cisco's dots or nothing between the digits. Gives it with colons. */
export function macAddress(text: string): string {
  const groups = text.toLowerCase().split(/[:.\- ]/);
  const digits = groups.map((group) => (groups.length === 6 ? group.padStart(2, '0') : group));
  const isEven = digits.every(({ length }) => length === 12 / groups.length && length % 2 === 0);
  if (!isEven || groups.includes('') || !/^[0-9a-f]{12}$/.test(digits.join('')))
    throw new InvalidArgumentError('It must be a MAC address, like 42:01:0a:00:00:02.');
  return digits.join('').match(/../g)!.join(':');
}

/** For a flag whose second value would silently replace its first. */
export function once(wayOut: string): (text: string, previous: string | undefined) => string {
  return (text, previous) => {
    if (previous === undefined) return text;
    throw new InvalidArgumentError(`It was given before. ${wayOut}`);
  };
}

export function commaList(text: string): string[] {
  return text === 'none' ? [] : text.split(',').map((item) => item.trim());
}

/** Lets GQI-QPL and GQI_QPL stand for gqi-qpl, in each flag that has choices. */
export function forgiveSpelling(command: Command): void {
  for (const option of command.options) {
    const { argChoices, parseArg } = option;
    if (argChoices === undefined || parseArg === undefined) continue;
    option.argParser((text, previous) =>
      parseArg(text.toLowerCase().replaceAll('_', '-'), previous),
    );
  }
}

/** Each row has flags of another tool, separated by spaces, and what to use in their place. */
export type FlagHints = readonly (readonly [flags: string, hint: string])[];

/** Answers the flags of other tools, which the command lacks, with what to do instead. */
export function addHints(command: Command, hints: FlagHints): Command {
  return command.configureOutput({
    outputError(message, write) {
      const word = /^error: unknown option '(-[^'=]+)/.exec(message)?.[1];
      // A short flag may have its value, or further flags, attached.
      const flag = word?.startsWith('--') ? word : word?.slice(0, 2);
      const hint = hints.find(([flags]) => flag && flags.split(' ').includes(flag))?.[1];
      if (hint === undefined) return write(message);
      write(`error: gvnic ${command.name()} has no ${flag}. ${hint}\n`);
    },
  });
}
