// Finds the line of the user's code that made a call, so that failure messages can name it.
import { isError } from '../../util/errors.js';

/** The number of stack frames to capture, enough to get past a long RxJS pipeline's operators. */
const STACK_DEPTH = 80;
/** The path of this package's `src/` or `dist/`, as it appears in a stack trace. */
const PACKAGE_ROOT = decodeURI(import.meta.url)
  .replace(/^file:\/\//, '')
  .replace(/devtools\/testing\/[^/]*$/, '');

/** A captured stack trace. It is cheap to create, since V8 formats a stack only when it is read. */
export class CallSite {
  /** The site to report if no user code is on the stack, as when RxJS re-arms a timer. */
  readonly fallback: CallSite | undefined;
  readonly #trace: Error;

  constructor(fallback?: CallSite) {
    this.fallback = fallback;
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = STACK_DEPTH;
    this.#trace = new Error();
    Error.stackTraceLimit = limit;
  }

  /** Whether the call came through this package's code in `folder`, such as `host`. */
  passedThrough(folder: string): boolean {
    const start = `${PACKAGE_ROOT}${folder}/`;
    const { stack = '' } = this.#trace;
    return stack.includes(start) || stack.includes(encodeURI(start));
  }

  /** Returns text such as " (app.js:12:5)", or an empty string if no user code was found. */
  toString(): string {
    return userLocationOf(this.#trace) || String(this.fallback ?? '');
  }
}

/** Returns an error's name and first line, and where the user's code threw it. */
export function describeError(error: unknown): string {
  if (!isError(error)) return String(error);
  return `${error.name}: ${error.message.split('\n')[0]}${userLocationOf(error)}`;
}

/** Finds the first stack frame in user code. Skips `async` frames, which only awaited the call. */
function userLocationOf({ stack = '' }: Error): string {
  for (const line of stack.split('\n')) {
    const location = /^\s+at (?!async )(?:.*? \()?(?:file:\/\/)?(.+:\d+:\d+)\)?$/.exec(line)?.[1];
    if (location === undefined || /^node:|[\\/]node_modules[\\/]/.test(location)) continue;
    const path =
      location.includes('%') && line.includes('file://') ? decodeURI(location) : location;
    if (!path.startsWith(PACKAGE_ROOT)) return ` (${path})`;
  }
  return '';
}
