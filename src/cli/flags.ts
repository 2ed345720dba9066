import { InvalidArgumentError } from 'commander';

/** Parses the value of a flag that counts something. */
export function positiveInteger(text: string): number {
  const value = Number(text);
  if (/^\d+$/.test(text) && value >= 1 && Number.isSafeInteger(value)) return value;
  throw new InvalidArgumentError('It must be a whole number, 1 or more.');
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

export function commaList(text: string): string[] {
  return text === 'none' ? [] : text.split(',').map((item) => item.trim());
}
