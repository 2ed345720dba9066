import { Subject } from 'rxjs';
import { close, eventfd, O_CLOEXEC, O_NONBLOCK, read, WOULD_BLOCK, write } from './libc.js';
import { waitUntil, watch, type Watch } from './watch.js';

const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
const count = new Uint8Array(8);

/** Never blocks, and leaves the flags alone: they are shared with whoever sent the descriptor. */
export function signalEventFd(fd: number): void {
  if (waitUntil(fd, 'writable', 0)) write(fd, ONE, ONE.length);
}

/** An eventfd as an observable. Signals that come close together emit once. */
export class EventFd {
  readonly fd = eventfd(0, O_NONBLOCK | O_CLOEXEC);
  readonly signals$ = new Subject<void>();
  readonly #watch: Watch = watch(this.fd, () => {
    if (read(this.fd, count, count.length) !== WOULD_BLOCK) this.signals$.next();
  });

  close(): void {
    this.#watch.close();
    close(this.fd);
  }
}
