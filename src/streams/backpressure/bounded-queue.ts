import { Fifo } from '../../util/fifo.js';
import type { ConsumerGate } from './consumer-gate.js';
import { overflowError, type Policy } from './policy.js';

export interface Weighted {
  /** How many packets or frames the entry stands for. A window weighs what its packets do. */
  readonly weight: number;
}

export function weightOf(value: unknown): number {
  return Array.isArray(value) ? Math.max(1, value.length) : 1;
}

/** The values that wait for a consumer. Every consumer has one, and so follows the same `limit`. */
export class BoundedQueue<Entry extends Weighted> {
  /** The total weight of the entries. */
  weight = 0;
  readonly #entries = new Fifo<Entry>();
  readonly #policy: Policy;
  readonly #gate: ConsumerGate;
  readonly #onOverflow: (entry: Entry) => void;

  /** `onOverflow` hears of each entry that does not fit, before the policy's error or `onDrop`. */
  constructor(policy: Policy, gate: ConsumerGate, onOverflow: (entry: Entry) => void) {
    this.#policy = policy;
    this.#gate = gate;
    this.#onOverflow = onOverflow;
  }

  get length(): number {
    return this.#entries.length;
  }

  /** Adds the entry for a value that has just arrived. Under the policy `error`, overflow throws. */
  push(entry: Entry, value: unknown): void {
    const { limit, overflow, onDrop } = this.#policy;
    if (this.length < limit || this.#gate.takesBeyondLimit(value, entry.weight))
      return this.#add(entry);
    this.#onOverflow(overflow === 'drop-oldest' ? this.shift() : entry);
    if (overflow === 'error') throw overflowError(this.#policy);
    if (overflow === 'drop-oldest') this.#add(entry);
    onDrop?.();
  }

  /** The caller has checked `length`. */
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
