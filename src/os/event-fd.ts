import { closeSync } from 'node:fs';
import { Subject } from 'rxjs';
import { eventfd, O_CLOEXEC, O_NONBLOCK, read, WOULD_BLOCK, write } from './libc.js';
import { watch, type Watch } from './watch.js';

const ONE = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);
const count = new Uint8Array(8);

export function signalEventFd(fd: number): void {
  write(fd, ONE, ONE.length);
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
    closeSync(this.fd);
  }
}
