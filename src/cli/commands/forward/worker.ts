// Runs on each thread of `gvnic forward --workers`.
import { defineWorker } from '../../../workers/module.js';
import { BurstForwarder } from './forwarder.js';

export interface ForwardData {
  /** Two 64-bit counters: [0] is the packets left under --count, [1] the packets accepted. */
  readonly counters: SharedArrayBuffer;
}

export default defineWorker<ForwardData>(({ rx, tx, data }) => {
  const counters = new BigInt64Array(data.counters);
  const admit = (count: number): number => {
    const left = Number(Atomics.sub(counters, 0, BigInt(count)));
    const taken = Math.max(0, Math.min(count, left));
    Atomics.add(counters, 1, BigInt(taken));
    return taken;
  };
  // Errors are ignored here, because the main thread learns of the NIC's failure directly.
  rx.map((queue, pair) => new BurstForwarder({ rx: [queue], tx: tx[pair]!, admit, onError() {} }));
});
