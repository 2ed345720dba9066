// Who takes a source's values, for people to look at. Nothing on the packet path reads this.
import { observerNameOf } from '../../util/rxjs-internals.js';
import type { ConsumerInfo, Source } from './source.js';
import type { AnySubscription } from './subscription.js';

/** One of the application's consumers of an RX queue. */
export interface ConsumerSnapshot {
  /** Its `name` option, or its kind, such as `mapAsync`. For a plain subscriber, its function's name. */
  readonly name: string;
  /** Values that wait for it, from this queue and from its other sources. */
  readonly waiting: number;
  /** Whether it is the one that keeps this queue waiting. */
  readonly holds: boolean;
  /** Present for a `sendAll`, which waits for TX and not for the application. */
  readonly sends?: true;
  /** The place in the list of the consumer that feeds it, if one does. */
  readonly after?: number;
}

/** An application may make one for each flow, each with a name of its own. */
const MAX_LISTED = 32;

/** Each comes before those that it feeds. Those of one name and feeder are listed as one. */
export function consumersOf(
  source: Source,
  subscriptions: readonly AnySubscription[],
): ConsumerSnapshot[] {
  const holders = new Set(source.holds().map(({ id }) => id));
  const list: ConsumerSnapshot[] = [];
  const places = new Map<string, number>();
  const add = (entry: ConsumerSnapshot): number => {
    const key = `${entry.after} ${entry.name}`;
    const place = places.get(key) ?? list.length;
    const { waiting = 0, holds = false } = list[place] ?? {};
    places.set(key, place);
    list[place] = { ...entry, waiting: waiting + entry.waiting, holds: holds || entry.holds };
    return place;
  };

  for (const name of plainSubscribers(subscriptions))
    if (list.length < MAX_LISTED) add({ name, waiting: 0, holds: false });
  const counted = new Set<ConsumerInfo>();
  for (const chain of chainsOf(source, subscriptions)) {
    const isHolding = chain.some(({ id }) => holders.has(id));
    if (list.length >= (isHolding ? 2 * MAX_LISTED : MAX_LISTED)) continue;
    let after: number | undefined;
    for (const consumer of chain) {
      if (counted.has(consumer)) break;
      counted.add(consumer);
      const { id, name, waiting, sends } = consumer;
      const optional = { ...(sends && { sends }), ...(after !== undefined && { after }) };
      after = add({ name, waiting, holds: holders.has(id), ...optional });
    }
  }
  return list;
}

/** From each consumer that no other feeds, to the end of its pipeline. */
function chainsOf(source: Source, subscriptions: readonly AnySubscription[]): ConsumerInfo[][] {
  const linked = subscriptions.flatMap(({ consumer }) => consumer ?? []);
  const known = new Set<ConsumerInfo>([...linked, ...source.consumers]);
  for (const { downstream } of known) if (downstream) known.add(downstream);
  const fed = new Set([...known].map(({ downstream }) => downstream));
  const chainFrom = (first: ConsumerInfo | undefined): ConsumerInfo[] =>
    first ? [first, ...chainFrom(first.downstream)] : [];
  return [...known].filter((consumer) => !fed.has(consumer)).map(chainFrom);
}

function plainSubscribers(subscriptions: readonly AnySubscription[]): string[] {
  return subscriptions
    .filter(({ consumer }) => consumer === undefined)
    .map(({ subscriber }) => observerNameOf(subscriber))
    .map((name) => name.replace(/^bound /, ''))
    .map((name) => (name === '' || name === 'next' ? 'subscriber' : name));
}
