import { ReplaySubject, type Observable } from 'rxjs';
import { GvnicError } from '../util/errors.js';
import { isolate } from './backpressure/multicast.js';

/** Tracks a NIC's close or failure. Its queues first refuse new work, then end their streams. */
export class Shutdown {
  /** The error that new work fails with. It is set once the NIC starts to close, or fails. */
  refusal: GvnicError | undefined;
  /** Whether the last packet has been delivered. */
  ended = false;
  readonly #ending = new ReplaySubject<void>(1);
  /** Emits when the NIC starts to close, or errors when it fails. Late subscribers get a replay. */
  readonly ending$: Observable<void> = isolate(this.#ending);

  readonly #worker: string | undefined;

  /** `worker` is the name of the worker that the queues are on, if they are on one. */
  constructor(worker?: string) {
    this.#worker = worker;
  }

  /** Starts to refuse new work. `error` is why the NIC failed, if it did. */
  refuse(error: Error | undefined, beforeEmitting: () => void): void {
    if (this.refusal) return;
    const failure = error && `The NIC has failed: ${error.message}`;
    const message =
      this.#worker === undefined
        ? `${failure ?? 'The NIC is closed.'} Open it again to go on.`
        : (failure ?? `${this.#worker} is ending, because the workers or their NIC were closed.`);
    this.refusal = new GvnicError('closed', message, { cause: error });
    beforeEmitting();
    if (error) this.#ending.error(error);
    else this.#ending.next();
  }

  checkOpen(): void {
    if (this.refusal) throw this.refusal;
  }

  /** Throws only after the last packet is delivered, so that a subscriber can answer every one. */
  checkNotEnded(): void {
    if (this.ended) this.checkOpen();
  }
}
