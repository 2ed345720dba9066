import { share, type Observable } from 'rxjs';
import { Wakeup } from '../util/wakeup.js';
import { fromIterable } from '../streams/from-iterable.js';
import { Fifo } from '../util/fifo.js';

/** What the workers have sent. Each sends only so much more than has been taken from here. */
export class ValueQueue<Value> {
  readonly values$: Observable<Value>;
  readonly #waiting = new Fifo<{ value: Value; onTaken: (() => void) | undefined }>();
  #ended = false;
  readonly #change = new Wakeup();

  constructor() {
    this.values$ = fromIterable({ [Symbol.asyncIterator]: () => this.#iterator() }).pipe(share());
  }

  /** `onTaken` is called when the last of them has gone out. */
  add(values: Value[], onTaken: () => void): void {
    values.forEach((value, at) => {
      this.#waiting.push({ value, onTaken: at === values.length - 1 ? onTaken : undefined });
    });
    this.#change.wake();
  }

  end(): void {
    this.#ended = true;
    this.#change.wake();
  }

  /** Not a generator, which would take one more value after its subscriber had left. */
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
