import type { GvnicError } from '../util/errors.js';

/** A promise that settles when the wire ends or fails. Only the first `settle` call counts. */
export class WireOutcome {
  readonly promise: Promise<void>;
  settle!: (error?: GvnicError) => void;

  constructor() {
    this.promise = new Promise((resolve, reject) => {
      this.settle = (error) => (error ? reject(error) : resolve());
    });
    // Nobody has to await the promise, so a failure must not be an unhandled rejection.
    this.promise.catch(() => {});
  }
}
