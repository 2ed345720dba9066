import type { RxBurst, RxQueue, TxBurst, TxQueue } from '../../../entries/gvnic.js';
import { Fifo } from '../../../util/fifo.js';

/** A retained RX burst, whose packets `next` to `end - 1` are still to be sent. */
interface PendingBurst {
  readonly burst: RxBurst;
  readonly release: () => void;
  readonly end: number;
  next: number;
}

export interface ForwarderOptions {
  readonly rx: readonly RxQueue[];
  readonly tx: TxQueue;
  /** Given the number of packets in a burst, returns how many to forward. It enforces --count. */
  readonly admit: (count: number) => number;
  readonly onError: (error: Error) => void;
}

/**
 * Forwards RX bursts to one TX queue, straight from their RX buffers. While TX has no credit, the
 * bursts are retained, which puts backpressure on RX.
 */
export class BurstForwarder {
  readonly #tx: TxQueue;
  readonly #pending = new Fifo<PendingBurst>();
  #stopped = false;

  constructor({ rx, tx, admit, onError }: ForwarderOptions) {
    this.#tx = tx;
    const next = (burst: RxBurst): void => {
      const end = this.#stopped ? 0 : admit(burst.count);
      if (end > 0) this.#pending.push({ burst, release: burst.retain(), end, next: 0 });
      this.#send();
    };
    // Once either NIC closes or fails, the pending bursts can no longer be sent, so release them.
    const end = (error?: Error): void => {
      this.stop();
      for (const { release } of this.#pending.drain()) release();
      if (error) onError(error);
    };
    tx.credit$.subscribe({ next: () => this.#send(), error: end, complete: end });
    for (const { bursts$ } of rx) bursts$.subscribe({ next, error: end, complete: end });
  }

  /** Whether any accepted packets are still waiting for TX credit. */
  get hasBacklog(): boolean {
    return this.#pending.length > 0;
  }

  /** Stops accepting packets. Packets that were already accepted are still sent. */
  stop(): void {
    this.#stopped = true;
  }

  #send(): void {
    if (this.hasBacklog) this.#tx.sendBurst(this.#write);
  }

  readonly #write = (out: TxBurst): void => {
    for (let first = this.#pending.peek(); first; first = this.#pending.peek()) {
      first.next = out.forwardAll(first.burst, first.next, first.end);
      if (first.next < first.end) return;
      this.#pending.shift()!.release();
    }
  };
}
