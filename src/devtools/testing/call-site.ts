// Where in the user's own code something was done, for messages.
import { isError } from '../../util/errors.js';

/** Enough to get past a long pipeline's operators. */
const FRAMES = 80;
/** This package's `src/` or `dist/`, as it shows in a stack. */
const OWN = decodeURI(import.meta.url)
  .replace(/^file:\/\//, '')
  .replace(/devtools\/testing\/[^/]*$/, '');

/** Cheap to make, since a stack becomes text only when it is read. */
export class CallSite {
  /** For when no code of the user's is on the stack, as in a timer that is set again. */
  readonly fallback: CallSite | undefined;
  readonly #trace: Error;

  constructor(fallback?: CallSite) {
    this.fallback = fallback;
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = FRAMES;
    this.#trace = new Error();
    Error.stackTraceLimit = limit;
  }

  /** As " (app.js:12:5)", or nothing. */
  toString(): string {
    return placeOf(this.#trace) || String(this.fallback ?? '');
  }
}

/** An error's first line, and where the user's code threw it. */
export function describeError(error: unknown): string {
  if (!isError(error)) return String(error);
  return `${error.name}: ${error.message.split('\n')[0]}${placeOf(error)}`;
}

/** A caller that merely awaits did not do it. */
function placeOf({ stack = '' }: Error): string {
  for (const line of stack.split('\n')) {
    const place = /^\s+at (?!async )(?:.*? \()?(?:file:\/\/)?(.+:\d+:\d+)\)?$/.exec(line)?.[1];
    if (place === undefined || /^node:|[\\/]node_modules[\\/]/.test(place)) continue;
    const path = place.includes('%') && line.includes('file://') ? decodeURI(place) : place;
    if (!path.startsWith(OWN)) return ` (${path})`;
  }
  return '';
}
