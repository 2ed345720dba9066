import { share, type Observable } from 'rxjs';
import { Wakeup } from '../util/wakeup.js';
import { fromIterable } from '../streams/from-iterable.js';
import { Fifo } from '../util/fifo.js';

/** Values from another thread. They wait for a subscriber, and while a consumer is full. */
export class ValueQueue<Value> {
  readonly values$: Observable<Value>;
  readonly #waiting = new Fifo<{ value: Value; onTaken: (() => void) | undefined }>();
  #ended = false;
  readonly #change = new Wakeup();

  constructor() {
    this.values$ = fromIterable({ [Symbol.asyncIterator]: () => this.#iterator() }).pipe(share());
  }

  get length(): number {
    return this.#waiting.length;
  }

  /** Resolves when the last of `values` has been taken. */
  add(values: Value[]): Promise<void> {
    this.#change.wake();
    return new Promise((resolve) => {
      for (const [at, value] of values.entries())
        this.#waiting.push({ value, onTaken: at === values.length - 1 ? resolve : undefined });
    });
  }

  end(): void {
    this.#ended = true;
    this.#change.wake();
  }

  /** A generator would take one more value after its subscriber had left. */
  #iterator(): AsyncIterator<Value> {
    let left = false;
    const done = { done: true, value: undefined } as const;
    return {
      next: async () => {
        while (this.#waiting.length === 0 && !this.#ended && !left) await this.#change.wait();
        const next = left ? undefined : this.#waiting.shift();
        next?.onTaken?.();
        return next ? { done: false, value: next.value } : done;
      },
      async return() {
        left = true;
        return done;
      },
    };
  }
}
