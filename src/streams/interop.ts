// Makes RxJS's `from` treat our async iterables as Observables. Its own loop over an iterable has
// no backpressure, and cannot unsubscribe until another value comes.
import { observable, type Observable } from 'rxjs';

export function withInterop<T extends object>(target: T, get: () => Observable<unknown>): T {
  return Object.defineProperty(target, observable, { value: get });
}

/**
 * Makes a generator's `return` and `throw` call `stop` first, which must end any pending `next`.
 * Otherwise they would wait behind a `next` that an idle source may never answer.
 */
export function interruptible<G extends AsyncIterator<unknown>>(generator: G, stop: () => void): G {
  for (const name of ['return', 'throw'] as const) {
    const method = generator[name]!.bind(generator);
    generator[name] = (value?: unknown) => {
      stop();
      return method(value);
    };
  }
  return generator;
}

/** Returns an iterator whose `return` acts at once. A stream's own would wait for a chunk. */
export function iteratorOf<T>(
  source: Iterable<T> | AsyncIterable<T>,
): Iterator<T> | AsyncIterator<T> {
  if (typeof ReadableStream === 'function' && source instanceof ReadableStream) {
    const reader = (source as ReadableStream<T>).getReader();
    const done = { done: true, value: undefined } as const;
    return {
      async next() {
        const step = await reader.read();
        if (step.done) reader.releaseLock();
        return step.done ? done : step;
      },
      async return() {
        await reader.cancel().finally(() => reader.releaseLock());
        return done;
      },
    };
  }
  const iterator =
    Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  const { destroy } = source as { destroy?: unknown };
  if (typeof destroy !== 'function') return iterator;
  return {
    next: async () => iterator.next(),
    async return() {
      destroy.call(source);
      await iterator.return?.();
      return { done: true, value: undefined };
    },
  };
}
