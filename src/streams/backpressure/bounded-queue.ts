import { Fifo } from '../../util/fifo.js';
import type { ConsumerGate } from './consumer-gate.js';
import { overflowError, type Policy } from './policy.js';

export interface Weighted {
  /** How many packets or frames the entry stands for. An array counts as its length. */
  readonly weight: number;
}

export function weightOf(value: unknown): number {
  return Array.isArray(value) ? Math.max(1, value.length) : 1;
}

/** Queues the values that wait for a consumer, and applies its `limit` and `overflow`. */
export class BoundedQueue<Entry extends Weighted> {
  /** The total weight of the entries. */
  weight = 0;
  readonly #entries = new Fifo<Entry>();
  readonly #policy: Policy;
  readonly #gate: ConsumerGate;
  readonly #onOverflow: (entry: Entry) => void;

  /** `onOverflow` is called with each discarded entry, before the error or `onDrop`. */
  constructor(policy: Policy, gate: ConsumerGate, onOverflow: (entry: Entry) => void) {
    this.#policy = policy;
    this.#gate = gate;
    this.#onOverflow = onOverflow;
  }

  get length(): number {
    return this.#entries.length;
  }

  /** Queues a value that has just arrived. Throws on overflow if the policy is `error`. */
  push(entry: Entry, value: unknown): void {
    const { limit, overflow, onDrop } = this.#policy;
    if (this.length < limit || this.#gate.acceptsBeyondLimit(value, entry.weight))
      return this.#add(entry);
    this.#onOverflow(overflow === 'drop-oldest' ? this.shift() : entry);
    if (overflow === 'error') throw overflowError(this.#policy);
    if (overflow === 'drop-oldest') this.#add(entry);
    onDrop?.();
  }

  /** Removes the oldest entry. The queue must not be empty. */
  shift(): Entry {
    const entry = this.#entries.shift()!;
    this.weight -= entry.weight;
    return entry;
  }

  #add(entry: Entry): void {
    this.#entries.push(entry);
    this.weight += entry.weight;
  }
}
