import { toError } from '../../util/errors.js';

/** Stops a replay before the end of its input, and records why. */
export class StopController {
  /** The flag whose limit was reached. */
  limit: 'count' | 'seconds' | undefined;
  interrupted = false;
  /** The first error. Later errors are usually its consequences. */
  failure: Error | undefined;
  inputFailed = false;
  /** A copy of `signal.aborted`, whose getter is too slow to call for each frame. */
  stopped = false;

  readonly #abortController = new AbortController();
  readonly signal: AbortSignal = this.#abortController.signal;

  reachLimit(limit: 'count' | 'seconds'): void {
    if (!this.stopped) this.limit = limit;
    // --count does not abort, so that its last frames get as long as they need to be sent.
    if (limit === 'seconds') this.#stopReading();
  }

  interrupt(): void {
    this.interrupted = true;
    this.#stopReading();
  }

  fail(error: unknown): void {
    this.failure ??= toError(error);
    this.#stopReading();
  }

  failInput(error: unknown): void {
    this.inputFailed = this.failure === undefined;
    this.fail(error);
  }

  #stopReading(): void {
    this.stopped = true;
    this.#abortController.abort();
  }
}
