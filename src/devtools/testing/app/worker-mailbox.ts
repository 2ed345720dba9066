import { Observable, ReplaySubject, Subject } from 'rxjs';
import { BurstHandle } from '../../../streams/rx/burst.js';
import { isBytes } from '../../../util/bytes.js';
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
    send: async (message, { transferList = [] } = {}) => {
      const copy = structuredClone(message, { transfer: [...transferList] as never[] });
      if (this.#messages.observed) this.#messages.next(copy);
      else this.#unread.push(copy);
    },
  };

  emit(value: unknown): void {
    this.#values.next(snapshotOf(value));
  }

  endValues(): void {
    this.#values.complete();
  }

  endMessages(): void {
    this.#messages.complete();
  }
}

/** Copies a value as a worker would, since a `scan` may go on changing it. Packets stay as they are. */
function snapshotOf(value: unknown): unknown {
  const first: unknown = Array.isArray(value) ? value[0] : value;
  if (isBytes(first) || isBytes(Reflect.get(Object(first), 'data')) || first instanceof BurstHandle)
    return value;
  try {
    return structuredClone(value);
  } catch {
    // An app that is no worker's module may emit anything.
    return value;
  }
}
