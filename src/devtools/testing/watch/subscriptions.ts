import { Observable, tap, type Subscriber } from 'rxjs';
import { chainOf } from '../../../util/rxjs-internals.js';
import { CallSite } from '../call-site.js';
import type { WatchContext } from './calls.js';
import type { SubscriptionRecord } from './nic-log.js';

const ERROR_LISTENER: unique symbol = Symbol('errorListener');

type ErrorListener = (error: unknown) => void;
type PatchedSubscriber = Subscriber<never> & { [ERROR_LISTENER]?: ErrorListener };

interface RxStreamOptions<T> {
  readonly receives: NonNullable<SubscriptionRecord['receives']>;
  /** Called with each value before the subscriber gets it, and so before it can be edited. */
  readonly inspect: (value: T) => void;
}

/** Wraps a stream to log its subscriptions, without adding a subscriber of its own. */
export function watchStream<T>(
  watcher: WatchContext,
  stream: string,
  source: Observable<T>,
  { receives, inspect }: Partial<RxStreamOptions<T>> = {},
): Observable<T> {
  const { log, by, nic, simulation } = watcher;
  return new Observable<T>((subscriber) => {
    const site = new CallSite(receives && watcher.firstUse);
    const record: SubscriptionRecord = { by, stream, receives, site };
    const isPipeline = by === 'app' && receives !== undefined;
    const next = subscriber.next.bind(subscriber);
    // Run the subscriber in its owner's simulation. The driver may be emitting from the script's
    // call to the app's subscriber, or the other way round.
    if (by !== 'kit') subscriber.next = (value) => simulation.enter(() => next(value));
    log.subscriptions.add(record);
    if (isPipeline)
      onDownstreamError(subscriber, (error) => (log.lastThrown = record.thrown = { error }));
    subscriber.add(() => {
      log.subscriptions.delete(record);
      if (isPipeline) log.lastEnded = { ...record, at: simulation.clock.now(), state: nic.state };
    });
    if (isPipeline) log.appSubscribed$.next();
    return (inspect ? source.pipe(tap(inspect)) : source).subscribe(subscriber);
  });
}

/** Reports errors that pass through a subscriber's operators, since `catchError` may hide them. */
function onDownstreamError(subscriber: Subscriber<never>, listener: ErrorListener): void {
  for (const link of chainOf(subscriber) as PatchedSubscriber[]) {
    const isHooked = ERROR_LISTENER in link;
    // Downstream subscribers survive a resubscription, as by `retry`, so patch each only once.
    link[ERROR_LISTENER] = listener;
    if (isHooked) continue;
    const error = link.error.bind(link);
    link.error = (thrown) => (link[ERROR_LISTENER]!(thrown), error(thrown));
  }
}
