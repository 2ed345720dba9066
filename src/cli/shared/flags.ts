// Parsers for the values of flags, and help for users who mistype a flag.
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
/** File size units. A bare number means millions of bytes, as for tcpdump's -C. */
const FILE_BYTES: Units = { ...MULTIPLES, ...withSuffix('b'), ...BINARY_BYTES, '': 1e6 };

/** The longest delay that a Node timer supports. */
export const MAX_SECONDS = 2_147_483;

/** Parses a number above 0, with one of `units` as its suffix. Returns NaN for any other text. */
function parseWithUnit(text: string, units: Units): number {
  const [, digits, unit = ''] = /^(\d*\.?\d+) ?([a-z/]*)$/.exec(text.toLowerCase()) ?? [];
  if (!Object.hasOwn(units, unit)) return NaN;
  const scale = units[unit]!;
  // Round away floating-point error, so that a count such as 1.1k is a whole number.
  const value = scale === 1 ? Number(digits) : Number((Number(digits) * scale).toPrecision(15));
  return value > 0 && Number.isFinite(value) ? value : NaN;
}

function mustBe(expected: string): InvalidArgumentError {
  return new InvalidArgumentError(`It must be ${expected}.`);
}

function parsePositive(text: string, units: Units, expected: string): number {
  const value = parseWithUnit(text, units);
  if (value > 0) return value;
  throw mustBe(expected);
}

export function positiveInteger(text: string): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  if (value >= 1 && Number.isSafeInteger(value)) return value;
  throw mustBe('a whole number, 1 or more');
}

/** Parses a count that may have a suffix: 10k is 10,000. */
export function quantity(text: string): number {
  const value = parseWithUnit(text, MULTIPLES);
  if (Number.isSafeInteger(value)) return value;
  throw mustBe('a whole number, 1 or more, like 500 or 10k');
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw mustBe('a whole number');
}

export function positiveNumber(text: string): number {
  return parsePositive(text, { '': 1 }, 'a number above 0, like 2 or 0.5');
}

/** Parses a rate, and returns packets a second. */
export function rate(text: string): number {
  return parsePositive(text, PACKET_RATES, 'a number above 0, like 2, 0.5 or 10k');
}

/** Parses a bit rate, and returns megabits a second. */
export function megabits(text: string): number {
  return parsePositive(text, MEGABITS, 'a rate above 0, like 100, 100mbps or 2.5gbps');
}

/** Parses a duration, and returns seconds. */
export function duration(text: string): number {
  const seconds = parsePositive(text, SECONDS, 'a number above 0, like 2 or 0.5, or 200ms, 5s, 2m');
  if (seconds <= MAX_SECONDS) return seconds;
  throw mustBe(`at most ${MAX_SECONDS}. Leave it out for no limit`);
}

/** Parses a file size, and returns bytes. */
export function fileSize(text: string): number {
  return Math.ceil(parsePositive(text, FILE_BYTES, 'a size above 0, like 500k, 100M or 1GiB'));
}

/** Parses a MAC address with colons, dashes, Cisco's dots or no separator, into the colon form. */
export function macAddress(text: string): string {
  const groups = text.toLowerCase().split(/[:.\- ]/);
  const digits = groups.map((group) => (groups.length === 6 ? group.padStart(2, '0') : group));
  const isEven = digits.every(({ length }) => length === 12 / groups.length && length % 2 === 0);
  if (!isEven || groups.includes('') || !/^[0-9a-f]{12}$/.test(digits.join('')))
    throw mustBe('a MAC address, like 42:01:0a:00:00:02');
  return digits.join('').match(/../g)!.join(':');
}

/** Makes a parser that refuses a repeated flag, whose second value would replace its first. */
export function onlyOnce(advice: string): (text: string, previous: string | undefined) => string {
  return (text, previous) => {
    if (previous === undefined) return text;
    throw new InvalidArgumentError(`It was given before. ${advice}`);
  };
}

export function commaList(text: string): string[] {
  return text === 'none' ? [] : text.split(',').map((item) => item.trim());
}

export const numberList = (text: string): number[] => commaList(text).map(wholeNumber);

/** Lets GQI-QPL and GQI_QPL stand for gqi-qpl, in each flag that has choices. */
export function normalizeChoices(command: Command): void {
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

/** When the user types a flag of another tool, such as tcpdump, prints what to use instead. */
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
