import { toError } from '../../util/errors.js';

/** Why a replay ends before its input does. */
export class Ending {
  /** The flag whose limit was reached. */
  limit: 'count' | 'seconds' | undefined;
  interrupted = false;
  /** The first one, since the others follow from it. */
  failure: Error | undefined;
  inputFailed = false;

  readonly #stop = new AbortController();
  readonly signal: AbortSignal = this.#stop.signal;

  reach(limit: 'count' | 'seconds'): void {
    if (!this.signal.aborted) this.limit = limit;
    // The last frames of --count may take as long as they need, like those of the input.
    if (limit === 'seconds') this.#stop.abort();
  }

  interrupt(): void {
    this.interrupted = true;
    this.#stop.abort();
  }

  fail(error: unknown): void {
    this.failure ??= toError(error);
    this.#stop.abort();
  }

  failInput(error: unknown): void {
    this.inputFailed = this.failure === undefined;
    this.fail(error);
  }
}
