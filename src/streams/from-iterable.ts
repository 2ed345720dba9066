import { Observable } from 'rxjs';
import { downstream, Gate } from './valve.js';

/** Values between turns of the event loop. Promises alone would starve timers and the device. */
const BUDGET = 64;

/**
 * Like RxJS's `from`, for an iterable, an async iterable or a Node stream, except that the source
 * is not pulled while a consumer downstream is under pressure. Unsubscribing closes the source.
 */
export function fromIterable<T>(source: Iterable<T> | AsyncIterable<T>): Observable<T> {
  return new Observable((subscriber) => {
    const { clock } = downstream();
    const iterator =
      Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
    let exhausted = false;
    let resume: (() => void) | undefined;
    const gate = new Gate(() => resume?.());
    subscriber.add(gate.obeyDownstream());
    const released = (): Promise<void> => new Promise((resolve) => (resume = resolve));

    const pull = async (): Promise<void> => {
      for (let count = 1; !subscriber.closed; count++) {
        while (gate.held) await released();
        if (subscriber.closed) return;
        const step = await iterator.next();
        exhausted = step.done === true;
        if (step.done) return;
        // Another source may have filled the consumer while this value was on its way.
        while (gate.held) await released();
        subscriber.next(step.value);
        if (count % BUDGET === 0) await new Promise<void>((resolve) => clock.defer(resolve));
      }
    };
    pull().then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );

    const close = async (): Promise<void> => {
      // A Node stream's `return` would wait behind a `next` that may never be answered.
      (source as { destroy?: () => void }).destroy?.();
      await iterator.return?.();
    };
    return () => {
      // Later, since a generator cannot be closed from inside itself. Nobody is left to hear of a failure.
      if (!exhausted)
        Promise.resolve()
          .then(close)
          .catch(() => {});
    };
  });
}
