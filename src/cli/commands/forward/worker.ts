// Runs on each thread of `gvnic forward --workers`.
import { defineWorker, type WorkerNic } from '../../../workers/module.js';
import { BurstForwarder } from './forwarder.js';

export interface ForwardData {
  /** Two 64-bit counters: [0] is the packets left under --count, [1] the packets accepted. */
  readonly counters: SharedArrayBuffer;
  readonly bothWays: boolean;
}

export default defineWorker<ForwardData>(({ nics, data }) => {
  const counters = new BigInt64Array(data.counters);
  const admit = (count: number): number => {
    const left = Number(Atomics.sub(counters, 0, BigInt(count)));
    const taken = Math.max(0, Math.min(count, left));
    Atomics.add(counters, 1, BigInt(taken));
    return taken;
  };
  // Errors are ignored here, because the main thread learns of the NIC's failure directly.
  const forward = ({ rx }: WorkerNic, { tx }: WorkerNic): unknown =>
    rx.map(
      (queue, at) =>
        new BurstForwarder({ rx: [queue], tx: tx[at % tx.length]!, admit, onError() {} }),
    );
  const [input, output] = [nics[0]!, nics.at(-1)!];
  forward(input, output);
  if (data.bothWays) forward(output, input);
});
