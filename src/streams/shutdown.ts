import { ReplaySubject, type Observable } from 'rxjs';
import { GvnicError } from '../util/errors.js';
import { isolate } from './backpressure/multicast.js';

/** How far a NIC's queues have got with closing or failing. They refuse new work first, and end later. */
export class Shutdown {
  /** The error for new work, from the moment that the NIC starts to close or has failed. */
  refusal: GvnicError | undefined;
  /** Whether the last packet has been delivered. */
  ended = false;
  readonly #ending = new ReplaySubject<void>(1);
  /** Emits when the NIC starts to close, and errors when it fails. It replays to later subscribers. */
  readonly ending$: Observable<void> = isolate(this.#ending);

  /** `error` is why the NIC failed, if it did. `beforeEmitting` runs before `ending$` emits. */
  refuse(error: Error | undefined, beforeEmitting: () => void): void {
    if (this.refusal) return;
    const message = error ? `The NIC has failed: ${error.message}` : 'The NIC is closed.';
    this.refusal = new GvnicError('closed', `${message} Open it again to go on.`, { cause: error });
    beforeEmitting();
    if (error) this.#ending.error(error);
    else this.#ending.next();
  }

  checkOpen(): void {
    if (this.refusal) throw this.refusal;
  }

  /** Throws only once the last packet is delivered, so that a subscriber can answer every packet. */
  checkNotEnded(): void {
    if (this.ended) this.checkOpen();
  }
}
