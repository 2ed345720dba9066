// Runs on each thread of `gvnic forward --workers`.
import { takeWhile } from 'rxjs';
import { defineWorker } from '../../workers/module.js';

export interface ForwardData {
  /** One word: how many more packets to take. The threads count it down only with `--count`. */
  readonly allowance: SharedArrayBuffer;
  readonly counts: boolean;
}

export default defineWorker<ForwardData>(({ rx, tx, data }) => {
  const allowance = new BigInt64Array(data.allowance);
  const goesOn = (): boolean => (data.counts ? Atomics.sub(allowance, 0, 1n) : allowance[0]!) > 0n;
  rx.forEach(({ packets$ }, pair) => {
    // The main thread reads the counters, and hears of the NIC's failure itself.
    tx[pair]!.sendAll(packets$.pipe(takeWhile(goesOn)), { invalid: 'drop' }).catch(() => {});
  });
});
