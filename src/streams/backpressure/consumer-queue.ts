import { tap, type Observable, type Observer, type Subscription } from 'rxjs';
import { BoundedQueue, weightOf, type Weighted } from './bounded-queue.js';
import type { Settleable } from './claim.js';
import { ConsumerGate, type GateOptions } from './consumer-gate.js';
import type { Policy } from './policy.js';
import { claimPackets } from './value-claims.js';
import { Valve } from './valve.js';

/** A value that waits. Whoever takes it out settles its claim. */
export interface WaitingValue<T> extends Weighted {
  readonly value: T;
  readonly claim: Settleable | undefined;
}

/**
 * The input of a consumer that hands its values to the application: `mapAsync`, `iterate` and
 * `toReadable`. It holds its sources well before it reaches its limit.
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
    this.#waiting = new BoundedQueue(policy, this.gate, ({ claim }) => claim?.leave('overflow'));
  }

  get length(): number {
    return this.#waiting.length;
  }

  /** The observer's `next` is called once a value is in. Under the policy `error`, overflow is an error. */
  fillFrom(source: Observable<T>, observer: Partial<Observer<unknown>>): Subscription {
    return this.gate.subscribe(source.pipe(tap((value) => this.#push(value))), observer);
  }

  /** The caller has checked `length`. Making room can bring more values before this returns. */
  shift(): WaitingValue<T> {
    const entry = this.#waiting.shift();
    this.#taken++;
    this.#valve.follow(this.#waiting.weight, this.#highWater);
    if (this.#valve.open) this.gate.relieve('full');
    return entry;
  }

  /** Discards the waiting values of a consumer that has failed or left. */
  abandon(): void {
    while (this.length > 0) this.#waiting.shift().claim?.leave('unsubscribed');
  }

  #push(value: T): void {
    const { gate } = this;
    gate.noteArrival(value);
    this.#waiting.push({ value, weight: weightOf(value), claim: claimPackets(value, gate) }, value);
    this.#valve.follow(this.#waiting.weight, this.#highWater);
    if (!this.#valve.open) gate.press('full', value);
  }
}
