import { Observable, ReplaySubject, share, takeUntil } from 'rxjs';
import { close, eventfd, O_CLOEXEC, O_NONBLOCK, read, WOULD_BLOCK, write } from './libc.js';
import { waitUntil, watch } from './watch.js';

const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
const count = new Uint8Array(8);

/** Never blocks, and leaves the flags alone: they are shared with whoever sent the descriptor. */
export function signalEventFd(fd: number): void {
  if (waitUntil(fd, 'writable', 0)) write(fd, ONE, ONE.length);
}

/** Signals that come close together emit once. Only a thread that subscribes takes them. */
export function signalsOf(fd: number): Observable<void> {
  return new Observable<void>((subscriber) => {
    const watching = watch(fd, () => {
      if (read(fd, count, count.length) !== WOULD_BLOCK) subscriber.next();
    });
    return () => watching.close();
  }).pipe(share());
}

/** An eventfd as an observable. */
export class EventFd {
  readonly fd = eventfd(0, O_NONBLOCK | O_CLOEXEC);
  readonly #closed = new ReplaySubject<void>(1);
  readonly signals$ = signalsOf(this.fd).pipe(takeUntil(this.#closed));

  close(): void {
    this.#closed.next();
    close(this.fd);
  }
}
