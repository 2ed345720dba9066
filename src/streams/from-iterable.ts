import { isObservable, observable, Observable } from 'rxjs';
import { Wakeup } from '../util/wakeup.js';
import { isBytes } from '../util/bytes.js';
import { environment } from '../util/environment.js';
import { weightOf } from './backpressure/bounded-queue.js';
import { originsOf } from './backpressure/origin.js';
import { Source } from './backpressure/source.js';
import { consumerOf, SourceSubscription } from './backpressure/subscription.js';
import { iteratorOf } from './interop.js';

/** Values to pull before yielding to the event loop. Promises alone would starve timers and I/O. */
const PULL_BUDGET = 64;

/**
 * Turns an iterable, an async iterable or a Node stream into an Observable that can be paused.
 * Unlike RxJS's `from`, it stops reading while a consumer downstream, such as `sendAll`, is full.
 * Unsubscribing closes the source.
 */
export function fromIterable<T>(iterable: Iterable<T> | AsyncIterable<T>): Observable<T> {
  // Use the Observable of a NIC, queue or socket. Its iterator would add a queue that can drop.
  const { packets$, datagrams$ } = Object(iterable) as Record<string, unknown>;
  const own = observable in Object(iterable) && (packets$ ?? datagrams$);
  if (own) return own as Observable<T>;

  return new Observable((subscriber) => {
    const clock = consumerOf(subscriber)?.clock ?? environment().clock;
    const iterator = iteratorOf(iterable);
    let exhausted = false;
    const released = new Wakeup();
    const source = new Source({ onChange: released.wake });
    const subscription = new SourceSubscription(subscriber, source);

    const pull = async (): Promise<void> => {
      for (let count = 1; ; count++) {
        while (source.held && !subscriber.closed) await released.wait();
        if (subscriber.closed) return;
        const step = await iterator.next();
        exhausted = step.done === true;
        if (step.done) return;
        for (const { queue } of originsOf(step.value)) if (queue) source.queuesCarried.add(queue);
        subscription.next(step.value, source, weightOf(step.value));
        if (count % PULL_BUDGET === 0) await new Promise<void>((resolve) => clock.defer(resolve));
      }
    };
    pull().then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );

    return () => {
      // Defer, since a running generator cannot be closed. No subscriber is left to take an error.
      if (!exhausted)
        Promise.resolve()
          .then(() => iterator.return?.())
          .catch(() => {});
    };
  });
}

/** Converts an iterable, passes an Observable through, and returns undefined for anything else. */
export function toObservable<T>(
  source: Observable<T> | Iterable<T> | AsyncIterable<T>,
): Observable<T> | undefined {
  if (isObservable(source)) return source;
  const isIterable = Symbol.iterator in Object(source) || Symbol.asyncIterator in Object(source);
  // A Uint8Array is iterable too, but is refused: it is one frame, which was meant for `send`.
  return isIterable && !isBytes(source) ? fromIterable(source) : undefined;
}
