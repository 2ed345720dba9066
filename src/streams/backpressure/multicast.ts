import { Observable, throwError, type Subscriber } from 'rxjs';
import type { Pausable, Source } from './source.js';
import { outsideEmission, SourceSubscription, type AnySubscription } from './subscription.js';

/**
 * A hot stream for the packet path. Unlike a Subject, it allocates nothing for each value, and a
 * subscriber's exception reaches neither the producer nor the other subscribers.
 */
abstract class Multicast<T, Member> {
  readonly values$ = new Observable<T>((subscriber) => this.#add(subscriber));
  /** This array is replaced, never mutated, so that subscribers may come and go during `next`. */
  protected members: readonly Member[] = [];
  readonly #subscribers = new Set<Subscriber<T>>();
  #end: ((subscriber: Subscriber<T>) => void) | undefined;

  get count(): number {
    return this.members.length;
  }

  /** Completes the stream, or fails it with `error` if one is given. */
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
    this.setMembers([]);
  }

  protected setMembers(members: readonly Member[]): void {
    this.members = members;
  }

  protected abstract memberFor(subscriber: Subscriber<T>): Member;

  #add(subscriber: Subscriber<T>): void {
    if (this.#end) return this.#end(subscriber);
    const member = this.memberFor(subscriber);
    this.setMembers([...this.members, member]);
    this.#subscribers.add(subscriber);
    subscriber.add(() => {
      this.setMembers(this.members.filter((other) => other !== member));
      this.#subscribers.delete(subscriber);
    });
  }
}

/** A stream of notifications that carry no value, and have no backpressure. */
export class SignalMulticast extends Multicast<void, Subscriber<void>> {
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
export class SourceMulticast<T> extends Multicast<T, SourceSubscription<T>> {
  /** False if there is a plain subscriber, which handles each value at once and so drops none. */
  allAreConsumers = true;
  readonly #from: Pausable;

  constructor(from: Pausable) {
    super();
    this.#from = from;
  }

  get subscriptions(): readonly AnySubscription[] {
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

  protected override setMembers(members: readonly SourceSubscription<T>[]): void {
    super.setMembers(members);
    this.allAreConsumers = members.every(({ consumer }) => consumer !== undefined);
  }

  protected memberFor(subscriber: Subscriber<T>): SourceSubscription<T> {
    return new SourceSubscription(subscriber, this.#from);
  }
}

/** Reports an error as RxJS reports any unhandled one, on a later turn of the event loop. */
export function reportError(error: unknown): void {
  throwError(() => error).subscribe();
}

/**
 * Shields the driver and other subscribers from an exception in a subscriber's teardown. RxJS
 * throws those at the producer, although it reports a subscriber's other exceptions later.
 */
export function isolate<T>(source: Observable<T>): Observable<T> {
  return new Observable((subscriber) => {
    let isReplaying = true;
    const subscription = source.subscribe({
      // A state change during a packet's callback must not cause a hold on that packet's queue.
      next: (value) =>
        isReplaying ? subscriber.next(value) : outsideEmission(() => subscriber.next(value)),
      error: (error) => subscriber.error(error),
      complete: () => subscriber.complete(),
    });
    isReplaying = false;
    return subscription;
  });
}
