import { Observable, throwError, type Subscriber } from 'rxjs';
import { apart, Feed, type AnyFeed } from './feed.js';
import type { Source } from './source.js';

/**
 * The subscribers of a hot stream on the packet path. Unlike a Subject it allocates nothing for a
 * value, and no exception of a subscriber's reaches the producer, or the subscribers that come after.
 */
abstract class Multicast<T, Member> {
  readonly values$ = new Observable<T>((subscriber) => this.#add(subscriber));
  /** Replaced and never changed, so that a subscriber may come or go in the middle of `next`. */
  protected members: readonly Member[] = [];
  readonly #subscribers = new Set<Subscriber<T>>();
  #end: ((subscriber: Subscriber<T>) => void) | undefined;

  get audience(): number {
    return this.members.length;
  }

  /** Completes the stream, or errors it if there is an error. */
  end(error?: Error): void {
    if (this.#end) return;
    this.#end = (subscriber) => (error ? subscriber.error(error) : subscriber.complete());
    for (const subscriber of this.#subscribers) {
      try {
        this.#end(subscriber);
      } catch (thrown) {
        reportError(thrown);
      }
    }
    this.members = [];
  }

  protected abstract memberFor(subscriber: Subscriber<T>): Member;

  #add(subscriber: Subscriber<T>): void {
    if (this.#end) return this.#end(subscriber);
    const member = this.memberFor(subscriber);
    this.members = [...this.members, member];
    this.#subscribers.add(subscriber);
    subscriber.add(() => {
      this.members = this.members.filter((other) => other !== member);
      this.#subscribers.delete(subscriber);
    });
  }
}

/** A stream of signals, which nobody can hold back. */
export class Fanout extends Multicast<void, Subscriber<void>> {
  next(): void {
    const { members } = this;
    for (let index = 0; index < members.length; index++) {
      try {
        members[index]!.next();
      } catch (error) {
        reportError(error);
      }
    }
  }

  protected memberFor(subscriber: Subscriber<void>): Subscriber<void> {
    return subscriber;
  }
}

/** A stream whose consumers can hold back the source of each value. */
export class Outlet<T> extends Multicast<T, Feed<T>> {
  readonly #from: { source?: Source; nic?: object };

  /** With neither a source nor a NIC, it is a NIC's own `packets$`. */
  constructor(from?: { source: Source } | { nic: object }) {
    super();
    this.#from = from ?? { nic: this.values$ };
  }

  get feeds(): readonly AnyFeed[] {
    return this.members;
  }

  next(value: T, source: Source, count = 1): void {
    const { members } = this;
    for (let index = 0; index < members.length; index++) {
      try {
        members[index]!.next(value, source, count);
      } catch (error) {
        reportError(error);
      }
    }
  }

  protected memberFor(subscriber: Subscriber<T>): Feed<T> {
    return new Feed(subscriber, this.#from);
  }
}

/** As RxJS reports any error that nobody handles: on a later turn. */
export function reportError(error: unknown): void {
  throwError(() => error).subscribe();
}

/**
 * RxJS reports a subscriber's exceptions on a later turn, except those of its teardown, which it
 * throws at the producer. This keeps them from the driver, and from the subscribers that come after.
 */
export function isolate<T>(source: Observable<T>): Observable<T> {
  return new Observable((subscriber) =>
    source.subscribe({
      // A state that changes during a packet's callback is no reason to hold that packet's queue.
      next: (value) => apart(() => subscriber.next(value)),
      error: (error) => subscriber.error(error),
      complete: () => subscriber.complete(),
    }),
  );
}
