// Runs on each thread of `gvnic forward --workers`.
import { defineWorker } from '../../../workers/module.js';
import { Forwarder } from './forwarder.js';

export interface ForwardData {
  /** Two words: how many more packets to take, and how many have been. */
  readonly tally: SharedArrayBuffer;
}

export default defineWorker<ForwardData>(({ rx, tx, data }) => {
  const tally = new BigInt64Array(data.tally);
  const admit = (count: number): number => {
    const left = Number(Atomics.sub(tally, 0, BigInt(count)));
    const taken = Math.max(0, Math.min(count, left));
    Atomics.add(tally, 1, BigInt(taken));
    return taken;
  };
  // The main thread reads the counters, and hears of the NIC's failure itself.
  rx.map((queue, pair) => new Forwarder({ rx: [queue], tx: tx[pair]!, admit, onError() {} }));
});
