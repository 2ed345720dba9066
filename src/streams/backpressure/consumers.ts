// Who takes a source's values, for people to look at. Nothing on the packet path reads this.
import { endOfChain, type AnyFeed } from './feed.js';
import type { Identity, Source } from './source.js';

/** One of the application's consumers of an RX queue. */
export interface ConsumerSnapshot {
  /** Its `name` option, or its kind, such as `mapAsync`. For a plain subscriber, its function's name. */
  readonly name: string;
  /** Values that wait for it, from this queue and from its other sources. */
  readonly waiting: number;
  /** Whether it is the one that keeps this queue waiting. */
  readonly holds: boolean;
  /** The place in the list of the consumer that feeds it, if one does. */
  readonly after?: number;
}

/** Each comes before those that it feeds. */
export function consumersOf(source: Source, feeds: readonly AnyFeed[]): ConsumerSnapshot[] {
  const holders = new Set(source.holds().map(({ id }) => id));
  const linked = feeds.flatMap(({ consumer }) => consumer ?? []);
  const known = new Set<Identity>([...linked, ...source.consumers]);
  for (const { downstream } of known) if (downstream) known.add(downstream);
  const fed = new Set([...known].map(({ downstream }) => downstream));

  const list: ConsumerSnapshot[] = plainSubscribers(feeds);
  const listed = new Set<Identity>();
  const add = (consumer: Identity | undefined, after?: number): void => {
    if (consumer === undefined || listed.has(consumer)) return;
    listed.add(consumer);
    const { id, name, waiting, downstream } = consumer;
    list.push({ name, waiting, holds: holders.has(id), ...(after !== undefined && { after }) });
    add(downstream, list.length - 1);
  };
  for (const consumer of known) if (!fed.has(consumer)) add(consumer);
  return list;
}

function plainSubscribers(feeds: readonly AnyFeed[]): ConsumerSnapshot[] {
  type End = { partialObserver?: { next?: { name?: string } } };
  const plain = feeds.filter(({ consumer }) => consumer === undefined);
  return [...new Set(plain.map(({ subscriber }) => endOfChain(subscriber) as End))].map((end) => {
    const name = end.partialObserver?.next?.name?.replace(/^bound /, '');
    return { name: name && name !== 'next' ? name : 'subscriber', waiting: 0, holds: false };
  });
}
