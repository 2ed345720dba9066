import { Observable, ReplaySubject, Subject } from 'rxjs';
import type { StagedWorker } from '../stage.js';

/** Carries messages and values between the script and an app that is a worker's module. */
export class WorkerMailbox {
  readonly #values = new ReplaySubject<unknown>();
  readonly #messages = new Subject<unknown>();
  readonly #unread: unknown[] = [];

  /** As in a worker, messages wait for a subscriber. */
  readonly messages$: Observable<unknown> = new Observable((subscriber) => {
    while (this.#unread.length > 0 && !subscriber.closed) subscriber.next(this.#unread.shift());
    return this.#messages.subscribe(subscriber);
  });

  readonly worker: StagedWorker = {
    values$: this.#values.asObservable(),
    send: async (message) => {
      const copy = structuredClone(message);
      if (this.#messages.observed) this.#messages.next(copy);
      else this.#unread.push(copy);
    },
  };

  emit(value: unknown): void {
    this.#values.next(value);
  }

  end(): void {
    this.#messages.complete();
    this.#values.complete();
  }
}
