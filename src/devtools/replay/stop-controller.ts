import { toError } from '../../util/errors.js';

/** Why a replay ends before its input does. */
export class Ending {
  /** The flag whose limit was reached. */
  limit: 'count' | 'seconds' | undefined;
  interrupted = false;
  /** The first one, since the others follow from it. */
  failure: Error | undefined;
  inputFailed = false;
  /** As `signal.aborted`, which is too slow to ask for each frame. */
  stopped = false;

  readonly #stop = new AbortController();
  readonly signal: AbortSignal = this.#stop.signal;

  reach(limit: 'count' | 'seconds'): void {
    if (!this.stopped) this.limit = limit;
    // The last frames of --count may take as long as they need, like those of the input.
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
    this.#stop.abort();
  }
}
