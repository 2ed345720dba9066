import { Observable, tap, type Subscriber } from 'rxjs';
import { chainOf } from '../../../util/rxjs-internals.js';
import { CallSite } from '../call-site.js';
import type { Watcher } from './calls.js';
import type { SubscriptionRecord } from './nic-log.js';

const NOTE: unique symbol = Symbol('note');

interface Receiving<T> {
  readonly receives: NonNullable<SubscriptionRecord['receives']>;
  /** Sees each value before the subscriber does, and so before it can be edited. */
  readonly see: (value: T) => void;
}

/** The same stream, which notes who is subscribed. It is no subscriber itself. */
export function watchStream<T>(
  watcher: Watcher,
  stream: string,
  source: Observable<T>,
  { receives, see }: Partial<Receiving<T>> = {},
): Observable<T> {
  const { ledger, by, nic, simulation } = watcher;
  return new Observable<T>((subscriber) => {
    const site = new CallSite(receives && watcher.firstUse);
    const record: SubscriptionRecord = { by, stream, receives, site };
    const isPipeline = by === 'app' && receives !== undefined;
    const next = subscriber.next.bind(subscriber);
    // The driver calls it from wherever it was itself called, which may be the other party's code.
    if (by !== 'kit') subscriber.next = (value) => simulation.enter(() => next(value));
    ledger.subscriptions.add(record);
    if (isPipeline)
      onErrorBelow(subscriber, (error) => (ledger.lastThrown = record.thrown = { error }));
    subscriber.add(() => {
      ledger.subscriptions.delete(record);
      if (isPipeline)
        ledger.lastEnding = { ...record, at: simulation.clock.now(), state: nic.state };
    });
    if (isPipeline) ledger.appSubscribed$.next();
    return (see ? source.pipe(tap(see)) : source).subscribe(subscriber);
  });
}

/** An error that an operator throws goes down the pipeline, where `catchError` may hide it for good. */
function onErrorBelow(subscriber: Subscriber<never>, note: (error: unknown) => void): void {
  for (const here of chainOf(subscriber) as (Subscriber<never> & { [NOTE]?: typeof note })[]) {
    const isHooked = NOTE in here;
    // Later links outlast a subscription that is made again and again, as by `retry`.
    here[NOTE] = note;
    if (isHooked) continue;
    const error = here.error.bind(here);
    here.error = (thrown) => (here[NOTE]!(thrown), error(thrown));
  }
}
