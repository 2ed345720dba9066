import { tap, type Observable, type Observer, type Subscription } from 'rxjs';
import { BoundedQueue, weightOf, type Weighted } from './bounded-queue.js';
import type { ClaimHandle } from './claim.js';
import { ConsumerGate, type GateOptions } from './consumer-gate.js';
import type { Policy } from './policy.js';
import { claimPackets } from './value-claims.js';
import { Valve } from './valve.js';

/** A queued value. The code that dequeues it must consume or release its claim. */
export interface WaitingValue<T> extends Weighted {
  readonly value: T;
  readonly claim: ClaimHandle | undefined;
}

/**
 * The input queue of `mapAsync`, `iterate` and `toReadable`, which hand values to the application.
 * It starts to hold its sources when `highWater` packets wait.
 */
export class ConsumerQueue<T> {
  readonly gate: ConsumerGate;
  readonly #waiting: BoundedQueue<WaitingValue<T>>;
  readonly #highWater: number;
  readonly #valve = new Valve();
  #taken = 0;

  constructor(policy: Policy, relay: Pick<GateOptions, 'downstream' | 'output' | 'outer'> = {}) {
    this.#highWater = policy.highWater;
    this.gate = new ConsumerGate({
      ...policy,
      ...relay,
      progress: () => this.#taken,
      waiting: () => this.length,
    });
    this.#waiting = new BoundedQueue(policy, this.gate, ({ claim }) => claim?.release('overflow'));
  }

  get length(): number {
    return this.#waiting.length;
  }

  /** Queues each value of `source`, then calls `observer.next`. Overflow errors go to `error`. */
  fillFrom(source: Observable<T>, observer: Partial<Observer<unknown>>): Subscription {
    return this.gate.subscribe(source.pipe(tap((value) => this.#push(value))), observer);
  }

  /** Removes the oldest value, which must exist. A released source may push before this returns. */
  shift(): WaitingValue<T> {
    const entry = this.#waiting.shift();
    this.#taken++;
    this.#valve.update(this.#waiting.weight, this.#highWater);
    if (this.#valve.open) this.gate.relievePressure('full');
    return entry;
  }

  /** Discards the waiting values of a consumer that has failed or left. */
  abandon(): void {
    while (this.length > 0) this.#waiting.shift().claim?.release('unsubscribed');
  }

  #push(value: T): void {
    const { gate } = this;
    gate.noteArrival(value);
    this.#waiting.push({ value, weight: weightOf(value), claim: claimPackets(value, gate) }, value);
    this.#valve.update(this.#waiting.weight, this.#highWater);
    if (!this.#valve.open) gate.applyPressure('full', value);
  }
}
