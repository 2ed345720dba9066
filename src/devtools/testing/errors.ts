import { GvnicError } from '../../util/errors.js';

const MAX_PROBLEMS = 5;

/**
 * The error of a scenario in which the driver broke one of the guarantees in docs/lifecycle.md. Its
 * `code` is `broken-promise`.
 */
export class BrokenPromiseError extends GvnicError {
  override readonly name: string = 'BrokenPromiseError';
  /** A description of each failed check. The message shows only the first five. */
  readonly problems: readonly string[];

  constructor(problems: readonly string[], context = '') {
    super('broken-promise', formatList(`The driver broke its promises${context}:`, problems));
    this.problems = problems;
  }
}

/**
 * The error of a scenario in which your app failed a check. Its `code` is `app-failed`, and its
 * `cause` is the first error that the app or the script threw, if any.
 */
export class AppError extends GvnicError {
  override readonly name: string = 'AppError';
  /** A description of each failed check. The message shows only the first five. */
  readonly problems: readonly string[];

  constructor(problems: readonly string[], context = '', options?: ErrorOptions) {
    super('app-failed', formatList(`The app is at fault${context}:`, problems), options);
    this.problems = problems;
  }
}

export function formatList(
  heading: string,
  lines: readonly string[],
  shown = MAX_PROBLEMS,
): string {
  const more = lines.length > shown ? [`and ${lines.length - shown} more`] : [];
  return [heading, ...lines.slice(0, shown), ...more].join('\n  ');
}

export function pluralize(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Returns each distinct text with the number of times that it occurs. */
export function countEach(texts: readonly string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1);
  return counts;
}
