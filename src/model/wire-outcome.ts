import type { GvnicError } from '../util/errors.js';

/** How a wire ended, if it has. The first word counts. */
export class WireOutcome {
  readonly promise: Promise<void>;
  settle!: (error?: GvnicError) => void;

  constructor() {
    this.promise = new Promise((resolve, reject) => {
      this.settle = (error) => (error ? reject(error) : resolve());
    });
    // Awaiting it is optional.
    this.promise.catch(() => {});
  }
}
