import { Observable } from 'rxjs';
import { downstream, Gate } from './valve.js';

/** Values between turns of the event loop. Promises alone would starve timers and the device. */
const BUDGET = 64;

/**
 * Like RxJS's `from`, for an iterable, an async iterable or a Node stream, except that the source
 * is not pulled while a consumer downstream is under pressure.
 */
export function fromIterable<T>(source: Iterable<T> | AsyncIterable<T>): Observable<T> {
  return new Observable((subscriber) => {
    const { clock } = downstream();
    let resume: (() => void) | undefined;
    const gate = new Gate(() => resume?.());
    // Unsubscribing releases the gate, so a paused pull wakes up and closes its iterator.
    subscriber.add(gate.obeyDownstream());
    const nextTurn = (): Promise<void> => new Promise((resolve) => clock.defer(resolve));
    const released = async (): Promise<void> => {
      while (gate.held) await new Promise<void>((resolve) => (resume = resolve));
    };

    const pull = async (): Promise<void> => {
      let count = 0;
      await released();
      if (subscriber.closed) return;
      for await (const value of source) {
        // Another source may have filled the consumer while this value was on its way.
        while (gate.held) await released();
        subscriber.next(value);
        if (++count % BUDGET === 0) await nextTurn();
        if (gate.held) await released();
        if (subscriber.closed) return;
      }
    };
    pull().then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );
  });
}
