// Drop accounting for packets that wait in consumers. A packet counts as delivered when it is
// emitted, and moves to `dropped` if every consumer that had it discards it.

/** `unsubscribed`: the packet's consumer failed or left. `overflow`: its policy discarded it. */
export type LossReason = 'unsubscribed' | 'overflow';

/** Counts the packets that would be lost if the thread ended now. */
export interface WaitingCounts {
  waitingPackets: number;
  waitingBytes: number;
}

export interface LossCounter {
  /** Moves a packet from the delivered counters to `dropped`, or back if `count` is -1. */
  countLoss(reason: LossReason, bytes: number, count: 1 | -1): void;
}

/** A consumer reports through this handle what became of a value that waited in its queue. */
export interface ClaimHandle {
  /** The application has received the value, so its packets are never counted as dropped. */
  consume(): void;
  /** The value has left the consumer's queue. A `reason` means that it was discarded. */
  release(reason?: LossReason): void;
  /** `mapAsync` is about to emit the value's packets to one more subscription. */
  addSubscription(): void;
}

/**
 * Tracks whether one packet is lost. All values that carry the packet share one claim, so a loss
 * counts once. A claim lives as long as its packet, so it must not reference the NIC.
 */
export class Claim implements ClaimHandle {
  /** The packet's byte offset in its ArrayBuffer. */
  readonly offset: number;
  readonly length: number;
  consumed = false;

  readonly #counter: LossCounter;
  readonly #waiting: WaitingCounts | undefined;
  #isWaiting = false;
  /** How many subscriptions got the packet and have not queued it, so may have handled it. */
  #notQueuedBy: number;
  /** The id of the last subscription that queued the packet, or -1 if that id is unknown. */
  #lastSubscriptionId: number | undefined;
  /** Starts at 1 for the source, so that no loss is counted while the packet is being emitted. */
  #refCount = 1;
  #reason: LossReason | undefined;
  #countedAs: LossReason | undefined;

  constructor(
    counter: LossCounter,
    packet: Uint8Array,
    subscriptions: number,
    waiting: WaitingCounts | undefined,
  ) {
    this.#counter = counter;
    this.#waiting = waiting;
    this.offset = packet.byteOffset;
    this.length = packet.length;
    this.#notQueuedBy = subscriptions;
  }

  /** Records that a consumer has queued the packet. After a timer, `subscriptionId` is unknown. */
  markQueued(subscriptionId?: number): this {
    const last = this.#lastSubscriptionId;
    const isNew = subscriptionId === undefined ? last === undefined : subscriptionId !== last;
    if (isNew && this.#notQueuedBy > 0) this.#notQueuedBy--;
    this.#lastSubscriptionId = subscriptionId ?? last ?? -1;
    this.#refCount++;
    this.#undoLoss();
    this.#updateWaiting();
    return this;
  }

  addSubscription(): void {
    this.#notQueuedBy++;
    this.#lastSubscriptionId = undefined;
    this.#updateWaiting();
  }

  consume(): void {
    this.consumed = true;
    this.#undoLoss();
    this.#updateWaiting();
  }

  release(reason?: LossReason): void {
    this.#reason = reason ?? this.#reason;
    this.#refCount--;
    this.#updateWaiting();
    if (this.#refCount > 0 || this.#notQueuedBy > 0 || this.consumed) return;
    this.#countedAs = this.#reason;
    if (this.#countedAs) this.#counter.countLoss(this.#countedAs, this.length, 1);
  }

  #updateWaiting(): void {
    const isWaiting = this.#refCount > 0 && this.#notQueuedBy === 0 && !this.consumed;
    if (isWaiting === this.#isWaiting || this.#waiting === undefined) return;
    this.#isWaiting = isWaiting;
    this.#waiting.waitingPackets += isWaiting ? 1 : -1;
    this.#waiting.waitingBytes += isWaiting ? this.length : -this.length;
  }

  /** Uncounts a discarded packet that has come again, as happens with overlapping windows. */
  #undoLoss(): void {
    if (this.#countedAs) this.#counter.countLoss(this.#countedAs, this.length, -1);
    this.#countedAs = undefined;
  }
}
