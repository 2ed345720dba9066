import { GvnicError } from './errors.js';

export function isPowerOfTwo(value: number): boolean {
  return Number.isInteger(value) && value > 0 && (value & (value - 1)) === 0;
}

export function invalidOption(name: string, value: unknown, expected: string): GvnicError {
  const shown = typeof value === 'string' ? `'${value}'` : String(value);
  return new GvnicError('invalid-option', `${name} must be ${expected}, not ${shown}.`);
}

export function checkInteger(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidOption(name, value, `a whole number from ${min} to ${max}`);
}

export function checkPowerOfTwo(name: string, value: number, min: number, max: number): number {
  if (isPowerOfTwo(value) && value >= min && value <= max) return value;
  throw invalidOption(name, value, min === max ? `${min}` : `a power of two from ${min} to ${max}`);
}

export function checkChoice<T>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw invalidOption(name, value, `one of ${choices.join(', ')}`);
}

/** Throws on an unknown key, so that a misspelt option is not silently ignored. */
export function checkKeys(what: string, options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null)
    throw invalidOption(`The options of ${what}`, options && typeof options, 'an object');
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new GvnicError(
    'invalid-option',
    `${what} has no option '${unknown}'. Its options are ${known.join(', ')}.`,
  );
}
