import { Observable, throwError, type Subscriber } from 'rxjs';
import { Gate } from './valve.js';

/**
 * A hot stream for the packet path. Unlike a Subject it allocates nothing for a value, and no
 * exception of a subscriber's reaches the producer, or the subscribers that come after.
 */
export class Fanout<T> {
  readonly values$ = new Observable<T>((subscriber) => this.#add(subscriber));
  /** Replaced and never changed, so that a subscriber may come or go in the middle of `next`. */
  #subscribers: readonly Subscriber<T>[] = [];
  #end: ((subscriber: Subscriber<T>) => void) | undefined;

  get observed(): boolean {
    return this.#subscribers.length > 0;
  }

  next(value: T): void {
    const subscribers = this.#subscribers;
    for (let index = 0; index < subscribers.length; index++) {
      try {
        subscribers[index]!.next(value);
      } catch (error) {
        report(error);
      }
    }
  }

  /** Completes the stream, or errors it if there is an error. */
  end(error?: Error): void {
    if (this.#end) return;
    this.#end = (subscriber) => (error ? subscriber.error(error) : subscriber.complete());
    for (const subscriber of this.#subscribers) {
      try {
        this.#end(subscriber);
      } catch (thrown) {
        report(thrown);
      }
    }
    this.#subscribers = [];
  }

  #add(subscriber: Subscriber<T>): void {
    if (this.#end) return this.#end(subscriber);
    this.#subscribers = [...this.#subscribers, subscriber];
    subscriber.add(() => {
      this.#subscribers = this.#subscribers.filter((other) => other !== subscriber);
    });
  }
}

/** One whose subscribers can hold its producer back. */
export class Outlet<T> extends Fanout<T> {
  readonly gate: Gate;
  readonly gated$ = new Observable<T>((subscriber) => {
    subscriber.add(this.gate.obeyDownstream());
    return this.values$.subscribe(subscriber);
  });

  constructor(onRelease: () => void) {
    super();
    this.gate = new Gate(onRelease);
  }
}

/** As RxJS reports any error that nobody handles: on a later turn. */
function report(error: unknown): void {
  throwError(() => error).subscribe();
}
