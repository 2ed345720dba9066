// A subscription to a source, and how it finds its consumer past the operators between them.
import { Observable, type Observer, type Subscriber, type Subscription } from 'rxjs';
import type { Clock } from '../../util/clock.js';
import { chainOf, type AnySubscriber } from '../../util/rxjs-internals.js';
import type { ConsumerInfo, Pausable, Source, SourceGroup } from './source.js';

/** A subscription to a source, for code that emits nothing on it. */
export type AnySubscription = SourceSubscription<never>;

/** What a subscription needs of the consumer that it leads to. */
export interface Consumer extends ConsumerInfo {
  readonly clock: Clock;
  /** Hears of the subscriber in which its pipeline ends, before any value can arrive. */
  attach(subscriber: AnySubscriber): void;
  /** Hears of each subscription to a source that its pipeline makes. */
  addSubscription(subscription: AnySubscription): void;
  /** Hears of a consumer further upstream, which feeds this one. Returns how to undo that. */
  addUpstream(consumer: Consumer): () => void;
  /** Watches for the pipeline to leave a source whose value has arrived, here or further upstream. */
  follow(source: Source, subscription?: AnySubscription): void;
  /** Hears that the pipeline around this consumer has left a source. */
  onOuterLeft(source: Source): void;
  isFedBy(nic?: SourceGroup): boolean;
}

export interface SubscriptionWatcher {
  /** Called after each value, once the subscription has emitted its allowance. */
  onAllowanceSpent(subscription: AnySubscription): void;
}

/** The subscription that is emitting, and the consumer that is subscribing, further down this stack. */
const current: { emitting: AnySubscription | undefined; subscribing: Consumer | undefined } = {
  emitting: undefined,
  subscribing: undefined,
};

/** By the subscriber in which each consumer's pipeline ends. */
const consumers = new WeakMap<object, Consumer>();

/** By the subscriber in which a chain ends short of its consumer, such as the one inside `share`. */
const indirectConsumers = new WeakMap<object, Consumer>();

let subscriptionsMade = 0;

/** One subscription to something that can pause. */
export class SourceSubscription<T> {
  readonly id = subscriptionsMade++;
  readonly subscriber: Subscriber<T>;
  /** What it is subscribed to. */
  readonly from: Pausable;
  /** The source that emitted last. On a NIC's `packets$` that is one of several queues. */
  source: Source | undefined;
  emitted = 0;
  /** The consumer whose pipeline made it. A plain subscriber has none. */
  readonly consumer: Consumer | undefined;
  /** The same consumer, if only operators lie between: no Subject, `share` or callback. */
  readonly directConsumer: Consumer | undefined;
  /** How many subscribers a value passes, from here to the end of the chain. */
  readonly depth: number;
  readonly lastSubscriber: AnySubscriber;

  /** For each watcher, the count of `emitted` at which its allowance is spent. */
  readonly #watchers = new Map<SubscriptionWatcher, number>();
  #nextAllowanceEnd = Infinity;

  constructor(subscriber: Subscriber<T>, from: Pausable) {
    const chain = chainOf(subscriber);
    this.subscriber = subscriber;
    this.from = from;
    this.depth = chain.length;
    this.lastSubscriber = chain.at(-1)!;
    this.directConsumer = consumers.get(this.lastSubscriber);
    this.consumer = this.directConsumer ?? indirectConsumerAt(this.lastSubscriber);
    this.consumer?.addSubscription(this);
    subscriber.add(() => {
      for (const source of from.members)
        for (const listener of source.unsubscribeListeners) listener.onUnsubscribed(source, this);
    });
  }

  /** Tells the value that it is emitting from every other value of any subscription. */
  get emission(): string {
    return `${this.id} ${this.emitted}`;
  }

  /** A burst or a window counts as its packets. */
  next(value: T, source: Source, count = 1): void {
    const outer = current.emitting;
    current.emitting = this;
    this.source = source;
    this.emitted += count;
    try {
      this.subscriber.next(value);
    } finally {
      current.emitting = outer;
    }
    if (this.emitted >= this.#nextAllowanceEnd) this.#reportSpentAllowances();
  }

  /** `allowance` is how many more values it may emit before the watcher hears of them. */
  watch(watcher: SubscriptionWatcher, allowance: number): void {
    const end = Math.min(this.#watchers.get(watcher) ?? Infinity, this.emitted + allowance);
    this.#watchers.set(watcher, end);
    this.#nextAllowanceEnd = Math.min(this.#nextAllowanceEnd, end);
  }

  unwatch(watcher: SubscriptionWatcher): void {
    this.#watchers.delete(watcher);
    this.#nextAllowanceEnd = Infinity;
    for (const end of this.#watchers.values())
      this.#nextAllowanceEnd = Math.min(this.#nextAllowanceEnd, end);
  }

  #reportSpentAllowances(): void {
    for (const [watcher, end] of this.#watchers) {
      if (this.emitted >= end) watcher.onAllowanceSpent(this);
    }
  }
}

/** The subscription that the value at hand came through, unless it has crossed a timer or a promise. */
export function emittingSubscription(): AnySubscription | undefined {
  return current.emitting;
}

/**
 * The consumer that a new subscription leads to. RxJS's operators chain their subscribers, which
 * finds the consumer however late `switchMap` or `retry` subscribes. `share` breaks that chain, but
 * its first subscription is made while the consumer itself is subscribing.
 */
export function consumerOf(subscriber: object): Consumer | undefined {
  const last = chainOf(subscriber).at(-1)!;
  return consumers.get(last) ?? indirectConsumerAt(last);
}

/** Remembers the answer, for the subscriptions that the same chain makes later. */
function indirectConsumerAt(last: AnySubscriber): Consumer | undefined {
  if (current.subscribing && !indirectConsumers.has(last))
    indirectConsumers.set(last, current.subscribing);
  return indirectConsumers.get(last);
}

/** The consumer whose pipeline ends in this very subscriber. */
export function consumerAt(subscriber: object): Consumer | undefined {
  return consumers.get(subscriber);
}

/** The consumer whose own subscription is being made, further down this stack. */
export function subscribingConsumer(): Consumer | undefined {
  return current.subscribing;
}

/** Subscribes so that each source in the pipeline can find `consumer`. */
export function subscribeAs<T>(
  consumer: Consumer,
  pipeline: Observable<T>,
  observer: Partial<Observer<T>>,
): Subscription {
  return new Observable<T>((subscriber) => {
    consumers.set(subscriber, consumer);
    consumer.attach(subscriber);
    // A value that the pipeline emits while it is subscribed to is no part of an outer emission.
    return runWith(consumer, () => pipeline.subscribe(subscriber));
  }).subscribe(observer);
}

/** Runs code whose values and subscriptions have nothing to do with those of its caller. */
export function outsideEmission<T>(task: () => T): T {
  return runWith(undefined, task);
}

function runWith<T>(consumer: Consumer | undefined, task: () => T): T {
  const { emitting, subscribing } = current;
  current.emitting = undefined;
  current.subscribing = consumer;
  try {
    return task();
  } finally {
    current.emitting = emitting;
    current.subscribing = subscribing;
  }
}
