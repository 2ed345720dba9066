// How sources and consumers find each other, whatever operators lie between them.
import { Observable, type Observer, type Subscriber, type Subscription } from 'rxjs';
import type { Clock } from '../../util/clock.js';
import type { Identity, Source } from './source.js';

/** A feed, to code that emits nothing on it. */
export type AnyFeed = Feed<never>;

/** What a feed needs of the consumer that it leads to. */
export interface Consumer extends Identity {
  readonly clock: Clock;
  link(feed: AnyFeed): void;
  /** For a consumer further upstream, which feeds this one. Returns how to undo it. */
  linkUpstream(consumer: Consumer): () => void;
  isFedBy(nic: object): boolean;
}

/** Follows a feed for as long as it holds a source through it, or may have to. */
export interface FeedWatcher {
  onAllowanceSpent(feed: AnyFeed): void;
  onClosed(feed: AnyFeed): void;
}

/** The feed that is emitting, and the consumer that is subscribing, further down this stack. */
const current: { feed: AnyFeed | undefined; consumer: Consumer | undefined } = {
  feed: undefined,
  consumer: undefined,
};

const consumers = new WeakMap<object, Consumer>();

type Chained = { readonly destination?: Chained | null };

/** One subscription to something that can pause. */
export class Feed<T> {
  /** Who emitted last. On a NIC's `packets$` that is one of several queues. */
  source: Source | undefined;
  emitted = 0;
  readonly subscriber: Subscriber<T>;
  /** The NIC that it comes straight from, as its `packets$`. Absent for a relay, or an iterable. */
  readonly nic: object | undefined;
  readonly consumer: Consumer | undefined;

  /** For each watcher, the count of `emitted` at which to tell it. */
  readonly #watchers = new Map<FeedWatcher, number>();
  #nextAlarm = Infinity;

  constructor(subscriber: Subscriber<T>, from: { source?: Source; nic?: object }) {
    this.subscriber = subscriber;
    this.source = from.source;
    this.nic = from.nic;
    this.consumer = consumerOf(subscriber);
    this.consumer?.link(this);
    subscriber.add(() => {
      for (const watcher of this.#watchers.keys()) watcher.onClosed(this);
    });
  }

  /** A burst counts as its packets. */
  next(value: T, source: Source, count = 1): void {
    const outer = current.feed;
    current.feed = this;
    this.source = source;
    this.emitted += count;
    try {
      this.subscriber.next(value);
    } finally {
      current.feed = outer;
    }
    if (this.emitted >= this.#nextAlarm) this.#ringAlarms();
  }

  /** With an allowance, the watcher hears of each value after that many more. */
  watch(watcher: FeedWatcher, allowance = Infinity): void {
    const at = Math.min(this.#watchers.get(watcher) ?? Infinity, this.emitted + allowance);
    this.#watchers.set(watcher, at);
    this.#nextAlarm = Math.min(this.#nextAlarm, at);
  }

  unwatch(watcher: FeedWatcher): void {
    this.#watchers.delete(watcher);
    this.#nextAlarm = Infinity;
    for (const at of this.#watchers.values()) this.#nextAlarm = Math.min(this.#nextAlarm, at);
  }

  #ringAlarms(): void {
    for (const [watcher, at] of this.#watchers) {
      if (this.emitted >= at) watcher.onAllowanceSpent(this);
    }
  }
}

/** The feed that the value at hand came through, unless it has crossed a timer or a promise since. */
export function emittingFeed(): AnyFeed | undefined {
  return current.feed;
}

/**
 * The consumer that a new subscription leads to. RxJS's operators chain their subscribers, which
 * finds it however late `switchMap` or `retry` subscribes. `share` breaks that chain, but its first
 * subscription happens inside the consumer's own.
 */
export function consumerOf(subscriber: object): Consumer | undefined {
  for (let link: Chained | null | undefined = subscriber; link; link = link.destination) {
    const consumer = consumers.get(link);
    if (consumer) return consumer;
  }
  return current.consumer;
}

/** The observer that a subscription ends in, past all its operators. */
export function endOfChain(subscriber: object): object {
  let link: Chained = subscriber;
  while (link.destination) link = link.destination;
  return link;
}

/** The consumer whose own subscription is being made, further down this stack. */
export function subscribingConsumer(): Consumer | undefined {
  return current.consumer;
}

export function subscribeAs<T>(
  consumer: Consumer,
  source: Observable<T>,
  observer: Partial<Observer<T>>,
): Subscription {
  return new Observable<T>((subscriber) => {
    consumers.set(subscriber, consumer);
    // What a source emits while it is subscribed to is not the doing of an outer emission.
    return within(consumer, () => source.subscribe(subscriber));
  }).subscribe(observer);
}

/** Runs code whose values and subscriptions have nothing to do with those of its caller. */
export function apart<T>(task: () => T): T {
  return within(undefined, task);
}

function within<T>(consumer: Consumer | undefined, task: () => T): T {
  const { feed, consumer: outer } = current;
  current.feed = undefined;
  current.consumer = consumer;
  try {
    return task();
  } finally {
    current.feed = feed;
    current.consumer = outer;
  }
}
