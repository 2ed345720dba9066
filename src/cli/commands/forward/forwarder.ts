import type { RxBurst, RxQueue, TxBurst, TxQueue } from '../../../entries/gvnic.js';
import { Fifo } from '../../../util/fifo.js';

/** Packets `next` up to `end - 1` of a burst are still to be sent. */
interface Pending {
  readonly burst: RxBurst;
  readonly release: () => void;
  readonly end: number;
  next: number;
}

export interface Route {
  readonly rx: readonly RxQueue[];
  readonly tx: TxQueue;
  /** How many of so many packets to take. */
  readonly admit: (count: number) => number;
  readonly onError: (error: Error) => void;
}

/** Sends bursts on from where they lie. While TX has no credit they are retained, which holds RX back. */
export class Forwarder {
  readonly #tx: TxQueue;
  readonly #pending = new Fifo<Pending>();
  #stopped = false;

  constructor({ rx, tx, admit, onError }: Route) {
    this.#tx = tx;
    const next = (burst: RxBurst): void => {
      const end = this.#stopped ? 0 : admit(burst.count);
      if (end > 0) this.#pending.push({ burst, release: burst.retain(), end, next: 0 });
      this.#send();
    };
    // A burst cannot be used once its NIC has ended, nor sent once the other has.
    const end = (error?: Error): void => {
      this.stop();
      for (const { release } of this.#pending.drain()) release();
      if (error) onError(error);
    };
    tx.credit$.subscribe({ next: () => this.#send(), error: end, complete: end });
    for (const { bursts$ } of rx) bursts$.subscribe({ next, error: end, complete: end });
  }

  /** Whether packets that it took still wait for TX. */
  get isBehind(): boolean {
    return this.#pending.length > 0;
  }

  /** Takes no more. What it has taken still goes. */
  stop(): void {
    this.#stopped = true;
  }

  #send(): void {
    if (this.isBehind) this.#tx.sendBurst(this.#write);
  }

  readonly #write = (out: TxBurst): void => {
    for (let first = this.#pending.peek(); first; first = this.#pending.peek()) {
      for (; first.next < first.end; first.next++)
        if (!out.forward(first.burst, first.next)) return;
      this.#pending.shift()!.release();
    }
  };
}
