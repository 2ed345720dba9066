// Lets RxJS's `from` take our async iterables as the Observables that they really are. Its own loop
// over an iterable knows no backpressure, and cannot unsubscribe until another value comes.
import { observable, type Observable } from 'rxjs';

export function withInterop<T extends object>(target: T, get: () => Observable<unknown>): T {
  return Object.defineProperty(target, observable, { value: get });
}

/**
 * A generator's `return` and `throw` wait behind a `next` that an idle source may never answer.
 * Here they first call `stop`, which must end that wait.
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

/** Its `return` takes effect at once, where a web or Node stream's would wait for the next chunk. */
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
