// A subscription to a source, and how it finds its consumer past the operators between them.
import { Observable, type Observer, type Subscriber, type Subscription } from 'rxjs';
import type { Clock } from '../../util/clock.js';
import { chainOf, type AnySubscriber } from '../../util/rxjs-internals.js';
import type { ConsumerInfo, Pausable, Source, SourceGroup } from './source.js';

/** A subscription with any value type, for code that never emits on it. */
export type AnySubscription = SourceSubscription<never>;

/** A consumer, as the subscriptions in its pipeline see it. `ConsumerGate` implements this. */
export interface Consumer extends ConsumerInfo {
  readonly clock: Clock;
  /** Called with the last subscriber of the consumer's pipeline, before any value can arrive. */
  attach(subscriber: AnySubscriber): void;
  /** Called for each subscription to a source that the consumer's pipeline makes. */
  addSubscription(subscription: AnySubscription): void;
  /** Registers an upstream consumer that feeds this one. Returns a function that removes it. */
  addUpstream(consumer: Consumer): () => void;
  /** Watches for the pipeline to leave a source that has fed this consumer, or one upstream. */
  follow(source: Source, subscription?: AnySubscription): void;
  /** Called when the outer pipeline, which this consumer is part of, has left a source. */
  onOuterLeft(source: Source): void;
  isFedBy(nic?: SourceGroup): boolean;
}

export interface SubscriptionWatcher {
  /** Called after each value, once the subscription has emitted the allowance given to `watch`. */
  onAllowanceSpent(subscription: AnySubscription): void;
}

/** The subscription that is emitting, and the consumer that is subscribing, on this call stack. */
const current: { emitting: AnySubscription | undefined; subscribing: Consumer | undefined } = {
  emitting: undefined,
  subscribing: undefined,
};

/** Each consumer, keyed by the last subscriber of its pipeline. */
const consumers = new WeakMap<object, Consumer>();

/** Consumers, keyed by the last subscriber of a chain that stops short of them, as in `share`. */
const indirectConsumers = new WeakMap<object, Consumer>();

let nextSubscriptionId = 0;

/** One subscription to a source that can pause, or to all the RX queues of a NIC. */
export class SourceSubscription<T> {
  readonly id = nextSubscriptionId++;
  readonly subscriber: Subscriber<T>;
  readonly from: Pausable;
  /** The source that emitted last. On a NIC's `packets$` that is one of several queues. */
  source: Source | undefined;
  emitted = 0;
  /** The consumer whose pipeline made this subscription. A plain subscriber has none. */
  readonly consumer: Consumer | undefined;
  /** Equals `consumer` if only operators lie between, with no Subject, `share` or callback. */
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
    this.consumer = this.directConsumer ?? findOrAssignConsumer(this.lastSubscriber);
    this.consumer?.addSubscription(this);
    subscriber.add(() => {
      for (const source of from.members)
        for (const listener of source.unsubscribeListeners) listener.onUnsubscribed(source, this);
    });
  }

  /** An id for the current emission, which is unique across all subscriptions. */
  get emission(): string {
    return `${this.id} ${this.emitted}`;
  }

  /** Emits a value. `count` is the number of packets in it, for a burst or an array. */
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

  /** Calls the watcher after every value, once `allowance` more values have been emitted. */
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

/** Returns the subscription that is emitting now. After a timer or a promise there is none. */
export function emittingSubscription(): AnySubscription | undefined {
  return current.emitting;
}

/**
 * Finds the consumer that a new subscription leads to. RxJS's operators chain their subscribers, so
 * this works however late `switchMap` or `retry` subscribes. `share` breaks the chain, but its
 * first subscription is made while the consumer itself is subscribing.
 */
export function consumerOf(subscriber: object): Consumer | undefined {
  const last = chainOf(subscriber).at(-1)!;
  return consumers.get(last) ?? findOrAssignConsumer(last);
}

/** Returns the consumer of a chain that ends at a `share`: the one that first subscribed to it. */
function findOrAssignConsumer(last: AnySubscriber): Consumer | undefined {
  if (current.subscribing && !indirectConsumers.has(last))
    indirectConsumers.set(last, current.subscribing);
  return indirectConsumers.get(last);
}

/** Returns the consumer whose pipeline has `subscriber` as its last subscriber. */
export function consumerAt(subscriber: object): Consumer | undefined {
  return consumers.get(subscriber);
}

/** Returns the consumer that is subscribing to its pipeline on this call stack, if any. */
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
    // Values that are emitted during `subscribe` must not be attributed to an outer emission.
    return runWith(consumer, () => pipeline.subscribe(subscriber));
  }).subscribe(observer);
}

/** Runs `task` so that its values and subscriptions are not attributed to the caller's source. */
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
