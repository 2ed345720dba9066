import { GvnicError } from '../../util/errors.js';

const SHOWN = 5;

/** The driver broke a promise. */
export class BrokenPromiseError extends GvnicError {
  override readonly name: string = 'BrokenPromiseError';
  readonly problems: readonly string[];

  constructor(problems: readonly string[], context = '') {
    super('broken-promise', listed(`The driver broke its promises${context}:`, problems));
    this.problems = problems;
  }
}

/** The app did not do what it should. `cause` is the first error that it or the script threw. */
export class AppError extends GvnicError {
  override readonly name: string = 'AppError';
  readonly problems: readonly string[];

  constructor(problems: readonly string[], context = '', options?: ErrorOptions) {
    super('app-failed', listed(`The app is at fault${context}:`, problems), options);
    this.problems = problems;
  }
}

export function listed(heading: string, lines: readonly string[], shown = SHOWN): string {
  const more = lines.length > shown ? [`and ${lines.length - shown} more`] : [];
  return [heading, ...lines.slice(0, shown), ...more].join('\n  ');
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Items that read the same are told once, with their number. */
export function tally(texts: readonly string[]): [text: string, count: number][] {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  return [...counts];
}
