import { dqo } from '../../protocol/dqo.js';
import { IdQueue } from '../memory/id-queue.js';
import { NOTHING_PENDING, type Receipt, type SendStatus, type TxCounters } from '../rings.js';
import type { TxBuffers } from './tx-buffers.js';

const FREE = 0;
const POSTED = 1;
/** The packet took a slower path in the device, and waits for its re-injection. */
const MISSED = 2;
/** The re-injection is overdue and the send has settled, but the device may still name the tag. */
const QUARANTINED = 3;

/**
 * The life of each packet in flight. The methods that take a tag from the device return false, and
 * change nothing, if the tag is not in a state to have that completion.
 */
export class TxTags {
  inFlight = 0;
  deadline = Infinity;

  readonly #buffers: TxBuffers;
  readonly #counters: TxCounters;
  readonly #free: IdQueue;
  readonly #states: Uint8Array;
  readonly #lengths: Int32Array;
  readonly #receipts: (Receipt | undefined)[];
  /** The order in which tags were taken, modulo 2^32. */
  readonly #serials: Int32Array;
  #nextSerial = 0;
  #committedSerial = 0;
  /** When each missed or quarantined tag moves on. */
  readonly #deadlines = new Map<number, number>();

  constructor(buffers: TxBuffers, counters: TxCounters) {
    const length = buffers.tagCount;
    this.#buffers = buffers;
    this.#counters = counters;
    this.#free = new IdQueue(length);
    this.#states = new Uint8Array(length);
    this.#lengths = new Int32Array(length);
    this.#receipts = Array.from({ length });
    this.#serials = new Int32Array(length);
  }

  get freeCount(): number {
    return this.#free.count;
  }

  take(length: number, receipt: Receipt | undefined): number {
    const tag = this.#free.take();
    this.#states[tag] = POSTED;
    this.#lengths[tag] = length;
    this.#serials[tag] = this.#nextSerial;
    this.#nextSerial = (this.#nextSerial + 1) | 0;
    if (receipt !== undefined) this.#receipts[tag] = receipt;
    this.inFlight++;
    return tag;
  }

  commit(): void {
    this.#committedSerial = this.#nextSerial;
  }

  rollBack(): void {
    this.#states.forEach((state, tag) => {
      if (state !== POSTED || ((this.#serials[tag]! - this.#committedSerial) | 0) < 0) return;
      this.#counters.cancelled++;
      this.#settle(tag, 'cancelled');
      this.#release(tag);
    });
  }

  complete(tag: number): boolean {
    if (this.#states[tag] !== POSTED) return false;
    this.#settleSent(tag);
    this.#release(tag);
    return true;
  }

  miss(tag: number, now: number): boolean {
    if (this.#states[tag] !== POSTED) return false;
    this.#counters.missed++;
    this.#hold(tag, MISSED, now + dqo.reinjectionTimeoutSeconds * 1000);
    return true;
  }

  reinject(tag: number): boolean {
    if (!this.#deadlines.delete(tag)) return false;
    if (this.#deadlines.size === 0) this.deadline = Infinity;
    if (this.#states[tag] === MISSED) this.#settleSent(tag);
    this.#release(tag);
    return true;
  }

  expire(now: number): void {
    this.deadline = Infinity;
    for (const [tag, deadline] of this.#deadlines) {
      if (deadline > now) {
        this.deadline = Math.min(this.deadline, deadline);
      } else if (this.#states[tag] === MISSED) {
        this.#settleUnconfirmed(tag);
        this.#hold(tag, QUARANTINED, now + dqo.tagQuarantineSeconds * 1000);
      } else {
        this.#deadlines.delete(tag);
        this.#release(tag);
      }
    }
  }

  /** Missed packets do not count: they have a timer of their own. */
  oldestPending(): number {
    let age = 0;
    this.#states.forEach((state, tag) => {
      if (state === POSTED) age = Math.max(age, (this.#nextSerial - this.#serials[tag]!) | 0);
    });
    return age === 0 ? NOTHING_PENDING : (this.#nextSerial - age) >>> 0;
  }

  retire(): void {
    this.#states.forEach((state, tag) => {
      if (state === POSTED || state === MISSED) this.#settleUnconfirmed(tag);
      if (state !== FREE) this.#release(tag);
    });
    this.#deadlines.clear();
  }

  #hold(tag: number, state: number, until: number): void {
    this.#states[tag] = state;
    this.#deadlines.set(tag, until);
    this.deadline = Math.min(this.deadline, until);
  }

  #settleSent(tag: number): void {
    this.#counters.sent++;
    this.#counters.bytes += this.#lengths[tag]!;
    this.#settle(tag, 'sent');
  }

  #settleUnconfirmed(tag: number): void {
    this.#counters.unconfirmed++;
    this.#settle(tag, 'unconfirmed');
  }

  #settle(tag: number, status: SendStatus): void {
    this.inFlight--;
    const receipt = this.#receipts[tag];
    if (receipt === undefined) return;
    this.#receipts[tag] = undefined;
    receipt.settle(status);
  }

  #release(tag: number): void {
    this.#states[tag] = FREE;
    this.#buffers.release(tag);
    this.#free.give(tag);
  }
}
