// The accounting of packets that wait in consumers. A packet counts as delivered when it is emitted,
// and moves to `dropped` if every consumer that had it discards it.

/** `unsubscribed`: its consumer failed or left while it waited. `overflow`: a drop policy. */
export type LossReason = 'unsubscribed' | 'overflow';

export interface LossCounter {
  /** Moves a packet from delivered to dropped, or with a `count` of -1, back. */
  countLoss(reason: LossReason, bytes: number, count: 1 | -1): void;
}

/** How a consumer says what became of a value that waited. It must call `take` or `leave` once. */
export interface Settleable {
  /** The application has the value, so its packets stay delivered. */
  take(): void;
  /** The value waits here no more. With a reason, it was discarded. */
  leave(reason?: LossReason): void;
  /** A relay is about to emit the value's packets to one more subscription. */
  passOn(): void;
}

/**
 * The record of one packet. There is only one, however many values carry the packet, so its loss is
 * counted once. It holds numbers and no objects of the driver's, since it lives as long as the packet.
 */
export class Claim implements Settleable {
  /** Where the packet is in its buffer. */
  readonly offset: number;
  readonly length: number;
  taken = false;

  readonly #counter: LossCounter;
  /** Subscriptions that got the packet, and may have handled it without leaving it to wait. */
  #unaccounted: number;
  /** The id of the last subscription that left the packet to wait, or -1 if a timer hid which. */
  #lastKeeper: number | undefined;
  /** The source is the first keeper, so that the packet is not judged before all have had it. */
  #keepers = 1;
  #reason: LossReason | undefined;
  #countedAs: LossReason | undefined;

  constructor(counter: LossCounter, packet: Uint8Array, subscriptions: number) {
    this.#counter = counter;
    this.offset = packet.byteOffset;
    this.length = packet.length;
    this.#unaccounted = subscriptions;
  }

  /** The packet starts to wait in a consumer. After a timer, the subscription's id is not known. */
  keep(subscriptionId?: number): this {
    const last = this.#lastKeeper;
    const isAnother = subscriptionId === undefined ? last === undefined : subscriptionId !== last;
    if (isAnother && this.#unaccounted > 0) this.#unaccounted--;
    this.#lastKeeper = subscriptionId ?? last ?? -1;
    this.#keepers++;
    this.#uncount();
    return this;
  }

  passOn(): void {
    this.#unaccounted++;
    this.#lastKeeper = undefined;
  }

  take(): void {
    this.taken = true;
    this.#uncount();
  }

  leave(reason?: LossReason): void {
    this.#reason = reason ?? this.#reason;
    if (--this.#keepers > 0 || this.#unaccounted > 0 || this.taken) return;
    this.#countedAs = this.#reason;
    if (this.#countedAs) this.#counter.countLoss(this.#countedAs, this.length, 1);
  }

  /** A pipeline can bring a packet again after it was discarded, as overlapping windows do. */
  #uncount(): void {
    if (this.#countedAs) this.#counter.countLoss(this.#countedAs, this.length, -1);
    this.#countedAs = undefined;
  }
}
