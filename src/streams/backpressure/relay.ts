import type { Observable } from 'rxjs';
import { Claim, type LossCounter } from './claim.js';
import { ConsumerGate } from './consumer-gate.js';
import { SourceMulticast } from './multicast.js';
import { registerPausable } from './policy.js';
import { Source, type SourceGroup } from './source.js';

/**
 * A socket's stream. It is fed from inside an RX queue's emissions, and has no queue of its own.
 * While it is held, it holds each queue that brings it a value.
 */
export class Relay<T extends { readonly data: Uint8Array }> {
  readonly values$: Observable<T>;
  readonly #source: Source;
  readonly #subscribers: SourceMulticast<T>;
  readonly #gate: ConsumerGate;
  readonly #losses: LossCounter;

  constructor(nic: SourceGroup, losses: LossCounter) {
    const source = new Source({ nic, onChange: (held) => held || this.#gate.relieve('full') });
    this.#source = source;
    this.#losses = losses;
    this.#subscribers = new SourceMulticast(source);
    this.values$ = this.#subscribers.values$;
    registerPausable(this.values$, source);
    // A socket is never full on its own account, so a report names the consumers that hold it.
    const own = { name: 'socket', holds: true, sources: [], highWater: 0, progress: () => 0 };
    this.#gate = new ConsumerGate({ ...own, output: source });
  }

  get subscriberCount(): number {
    return this.#subscribers.count;
  }

  next(value: T): void {
    const [source, subscribers] = [this.#source, this.#subscribers];
    const claim = subscribers.allAreConsumers
      ? new Claim(this.#losses, value.data, subscribers.count)
      : undefined;
    source.emitted++;
    source.claim = claim;
    source.claimed = value;
    subscribers.next(value, source);
    source.claim = source.claimed = undefined;
    claim?.leave();
    if (source.held) this.#gate.press('full', undefined);
  }

  end(error?: Error): void {
    this.#subscribers.end(error);
    this.#gate.close();
  }
}
