import { Observable } from 'rxjs';

/**
 * RxJS reports a subscriber's exceptions on a later turn, except those of its teardown, which it
 * throws at the producer. This keeps them from the driver, and from the subscribers that come after.
 */
export function isolate<T>(source: Observable<T>): Observable<T> {
  return new Observable((subscriber) =>
    source.subscribe({
      next: (value) => subscriber.next(value),
      error: (error) => subscriber.error(error),
      complete: () => subscriber.complete(),
    }),
  );
}
