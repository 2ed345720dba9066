// The only file that touches fields which RxJS 7 does not make public. RxJS has no public way to ask
// where a subscription leads, and backpressure and the testing kit both need to know.
// test/unit/util/rxjs-internals.test.ts names the field if a version of RxJS changes one.
import { ReplaySubject, type Subscriber, type TimestampProvider } from 'rxjs';

export type AnySubscriber = Subscriber<never>;

interface PrivateFields {
  /** The next subscriber downstream. At the end of a chain, this holds the app's observer. */
  readonly destination?: PrivateFields | null;
  readonly partialObserver?: { readonly next?: unknown };
  /** The subscriptions that end when this one does. */
  readonly _finalizers?: readonly PrivateFields[] | null;
  readonly initialTeardown?: unknown;
  /** The value handler. It is an own property only on subscribers that an operator made. */
  _next?: (value: unknown) => void;
}

const fieldsOf = (subscriber: object): PrivateFields => subscriber;
const asSubscriber = (fields: object): AnySubscriber => fields as AnySubscriber;
const isSubscriber = (fields: PrivateFields): boolean => '_next' in fields;

/**
 * Returns a subscriber and the subscribers downstream of it: one for each operator, then the one
 * that `subscribe` made. A Subject ends the chain, and so does `share`, which has a Subject inside.
 */
export function chainOf(subscriber: object): AnySubscriber[] {
  const chain = [fieldsOf(subscriber)];
  for (let link = chain[0]!.destination; link && isSubscriber(link); link = link.destination)
    chain.push(link);
  return chain.map(asSubscriber);
}

/** Returns the name of the callback given to `subscribe` at the end of a chain, or '' if none. */
export function observerNameOf(subscriber: object): string {
  const next = fieldsOf(chainOf(subscriber).at(-1)!).destination?.partialObserver?.next;
  return typeof next === 'function' ? next.name : '';
}

/** Calls `listener` once, just before an operator's subscriber handles its next value. */
export function beforeNextValue(subscriber: AnySubscriber, listener: () => void): void {
  const fields = fieldsOf(subscriber);
  const handle = fields._next!;
  fields._next = (value) => {
    fields._next = handle;
    listener();
    handle.call(subscriber, value);
  };
}

/** Whether an operator made this subscriber. If not, `subscribe` made it, and it ends a chain. */
export function belongsToOperator(subscriber: AnySubscriber): boolean {
  return Object.hasOwn(subscriber, '_next');
}

/**
 * The subscribers in a pipeline that are subscribed to a Subject now, found by going upstream from
 * the pipeline's last subscriber. `visited` is how many subscriptions the search looked at.
 */
export function findSubjectSubscribers(
  last: AnySubscriber,
  isBoundary: (subscriber: object) => boolean,
): { subscribers: AnySubscriber[]; visited: number } {
  const subscribers: AnySubscriber[] = [];
  // A Set's iterator also visits the entries that are added during the loop.
  const pipeline = new Set([fieldsOf(last)]);
  for (const subscription of pipeline) {
    const upstream = subscription._finalizers ?? [];
    if (isSubscriber(subscription) && upstream.some(isFromSubject))
      subscribers.push(asSubscriber(subscription));
    for (const each of upstream) if (each._finalizers && !isBoundary(each)) pipeline.add(each);
  }
  return { subscribers, visited: pipeline.size };
}

/** A Subject gives its subscriber a plain Subscription, whose teardown removes that subscriber. */
function isFromSubject(subscription: PrivateFields): boolean {
  return subscription.initialTeardown !== undefined && !('schedule' in subscription);
}

/** Returns the clock of `ReplaySubject`, `timestamp` and schedulers. `delegate` replaces it. */
export function rxjsDateProvider(): { delegate?: TimestampProvider } {
  // Importing the provider by its path would break bundles that alias `rxjs`.
  return Reflect.get(new ReplaySubject(), '_timestampProvider');
}
