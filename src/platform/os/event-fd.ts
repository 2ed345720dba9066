import { Observable, ReplaySubject, share, takeUntil } from 'rxjs';
import { close, eventfd, O_CLOEXEC, O_NONBLOCK, read, WOULD_BLOCK, write } from './libc.js';
import { waitUntil, watch } from './watch.js';

const INCREMENT = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
const count = new Uint8Array(8);

/** Polls first so as not to block. Setting O_NONBLOCK would also affect the descriptor's sender. */
export function signalEventFd(fd: number): void {
  if (waitUntil(fd, 'writable', 0)) write(fd, INCREMENT, INCREMENT.length);
}

/** Emits when the eventfd is signalled, merging close signals. Reads it only while subscribed. */
export function observeEventFd(fd: number): Observable<void> {
  return new Observable<void>((subscriber) => {
    const watching = watch(fd, () => {
      if (read(fd, count, count.length) !== WOULD_BLOCK) subscriber.next();
    });
    return () => watching.close();
  }).pipe(share());
}

/** A new eventfd, whose signals are an observable that completes on `close`. */
export class EventFd {
  readonly fd = eventfd(0, O_NONBLOCK | O_CLOEXEC);
  readonly #closed = new ReplaySubject<void>(1);
  readonly signals$ = observeEventFd(this.fd).pipe(takeUntil(this.#closed));

  close(): void {
    this.#closed.next();
    close(this.fd);
  }
}
