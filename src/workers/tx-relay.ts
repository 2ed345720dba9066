// Sends the main thread's frames through a worker, for a host whose queues are all on workers.
import type { TxSegment } from '../hw/datapath/frames.js';
import type { SendCallback, TxCounters } from '../hw/datapath/rings.js';
import { Valve } from '../streams/backpressure/valve.js';
import type { TxFallback } from '../streams/tx/router.js';
import type { RemotePairs } from './remote-pairs.js';

/** The relay applies backpressure when this many frames are unsettled. */
const HIGH_WATER = 256;
/** Frames beyond this are cancelled, which bounds memory if the caller ignores backpressure. */
const MAX_UNSETTLED = 4096;

export class TxRelay implements TxFallback {
  readonly valve = new Valve();
  readonly #findWorker: () => RemotePairs | undefined;
  /** The counters for frames that reach no worker. A worker counts the others itself. */
  readonly #counters: TxCounters;
  readonly #batch: { segments: TxSegment[]; callback: SendCallback }[] = [];
  #unsettled = 0;

  constructor(findWorker: () => RemotePairs | undefined, counters: TxCounters) {
    this.#findWorker = findWorker;
    this.#counters = counters;
  }

  enqueue(segments: TxSegment[], callback: SendCallback): void {
    if (this.#unsettled === MAX_UNSETTLED) {
      this.#counters.cancelled++;
      return callback.settle('cancelled', 'overflow');
    }
    if (this.#batch.push({ segments, callback }) === 1) queueMicrotask(() => void this.#flush());
    this.valve.update(++this.#unsettled, HIGH_WATER);
  }

  async #flush(): Promise<void> {
    const batch = this.#batch.splice(0);
    const pairs = this.#findWorker();
    const frames = batch.map(({ segments }) => segments);
    if (pairs) pairs.counters.firstProgress.relayedFrames += frames.length;
    const results = pairs && (await pairs.worker.channel.ask('transmit', pairs.nicIndex, frames));
    if (pairs === undefined) this.#counters.cancelled += batch.length;
    for (const [at, { callback }] of batch.entries()) {
      // A worker that has died with the frames may have sent any of them.
      const { status = 'unconfirmed', reason } = results?.[at] ?? {};
      if (pairs) callback.settle(status, reason);
      else callback.settle('cancelled', 'closed');
    }
    this.valve.update((this.#unsettled -= batch.length), HIGH_WATER);
  }
}
