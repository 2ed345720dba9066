import type { Observable } from 'rxjs';
import { Claim, type LossCounter } from './claim.js';
import { ConsumerGate } from './consumer-gate.js';
import { SourceMulticast } from './multicast.js';
import { registerPausable } from './policy.js';
import { Source, type SourceGroup } from './source.js';
import { emittingSubscription } from './subscription.js';

/**
 * A socket's stream of datagrams. It emits during an RX queue's emission, and buffers nothing.
 * While a consumer holds the relay, the relay holds each RX queue that brings it a value.
 */
export class Relay<T extends { readonly data: Uint8Array }> {
  readonly values$: Observable<T>;
  readonly #source: Source;
  readonly #subscribers: SourceMulticast<T>;
  readonly #gate: ConsumerGate;
  readonly #losses: LossCounter;

  constructor(nic: SourceGroup, losses: LossCounter) {
    const onChange = (held: boolean): unknown => held || this.#gate.relievePressure('full');
    const source = new Source({ nic, onChange });
    this.#source = source;
    this.#losses = losses;
    this.#subscribers = new SourceMulticast(source);
    this.values$ = this.#subscribers.values$;
    registerPausable(this.values$, source);
    // A socket is never full by itself, so `hold` events name the consumers that hold the socket.
    const own = { name: 'socket', holds: true, sources: [], highWater: 0, progress: () => 0 };
    this.#gate = new ConsumerGate({ ...own, output: source });
  }

  get subscriberCount(): number {
    return this.#subscribers.count;
  }

  get isHeld(): boolean {
    return this.#source.held;
  }

  next(value: T): void {
    const [source, subscribers] = [this.#source, this.#subscribers];
    const claim = subscribers.allAreConsumers
      ? new Claim(
          this.#losses,
          value.data,
          subscribers.count,
          emittingSubscription()?.source?.waiting,
        )
      : undefined;
    source.emitted++;
    source.claim = claim;
    source.claimedValue = value;
    subscribers.next(value, source);
    source.claim = source.claimedValue = undefined;
    claim?.release();
    if (source.held) this.#gate.applyPressure('full', undefined);
  }

  end(error?: Error): void {
    this.#subscribers.end(error);
    this.#gate.close();
  }
}
