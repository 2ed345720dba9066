import { Observable } from 'rxjs';
import { apart } from './backpressure/feed.js';

/**
 * RxJS reports a subscriber's exceptions on a later turn, except those of its teardown, which it
 * throws at the producer. This keeps them from the driver, and from the subscribers that come after.
 */
export function isolate<T>(source: Observable<T>): Observable<T> {
  return new Observable((subscriber) =>
    source.subscribe({
      // A state that changes during a packet's callback is no reason to hold that packet's queue.
      next: (value) => apart(() => subscriber.next(value)),
      error: (error) => subscriber.error(error),
      complete: () => subscriber.complete(),
    }),
  );
}
