import { Observable, Subject } from 'rxjs';
import { isolate } from './isolate.js';
import { Gate } from './valve.js';

/** A hot stream whose subscribers can hold its producer back. */
export class Outlet<T> {
  readonly subject = new Subject<T>();
  readonly gate: Gate;
  readonly values$: Observable<T>;

  constructor(onRelease: () => void) {
    this.gate = new Gate(onRelease);
    const isolated$ = isolate(this.subject);
    this.values$ = new Observable((subscriber) => {
      subscriber.add(this.gate.obeyDownstream());
      return isolated$.subscribe(subscriber);
    });
  }
}

/** Completes the stream, or errors it if there is an error. */
export function finish(subject: Pick<Subject<never>, 'error' | 'complete'>, error?: Error): void {
  if (error) subject.error(error);
  else subject.complete();
}
