// Lists the consumers of an RX queue for snapshots. Nothing on the packet path uses this file.
import { observerNameOf } from '../../util/rxjs-internals.js';
import type { ConsumerInfo, Source } from './source.js';
import type { AnySubscription } from './subscription.js';

/** One of the application's consumers of an RX queue. */
export interface ConsumerSnapshot {
  /** The consumer's `name` option, or its kind (`mapAsync`), or a subscriber's function name. */
  readonly name: string;
  /** How many values wait in this consumer, from this queue and from its other sources. */
  readonly waiting: number;
  /** Whether this consumer is holding the RX queue back. */
  readonly holds: boolean;
  /** True for a `sendAll`, which waits for TX and not for the application. */
  readonly sends?: true;
  /** The index in `consumers` of the consumer that feeds this one, if there is one. */
  readonly after?: number;
}

/** The list is capped, since an application may make a differently named consumer for each flow. */
const MAX_LISTED = 32;

/** Lists consumers upstream first, and merges those with the same name and the same upstream. */
export function consumersOf(
  source: Source,
  subscriptions: readonly AnySubscription[],
): ConsumerSnapshot[] {
  const holders = new Set(source.holds().map(({ id }) => id));
  const list: ConsumerSnapshot[] = [];
  const indexByKey = new Map<string, number>();
  const add = (entry: ConsumerSnapshot): number => {
    const key = `${entry.after} ${entry.name}`;
    const index = indexByKey.get(key) ?? list.length;
    const { waiting = 0, holds = false } = list[index] ?? {};
    indexByKey.set(key, index);
    list[index] = { ...entry, waiting: waiting + entry.waiting, holds: holds || entry.holds };
    return index;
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

/** Returns one chain for each consumer that no other feeds: itself, then all downstream of it. */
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
