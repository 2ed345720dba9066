// Runs on each thread of flow-counts.js. What it returns goes to the main thread.
import { defineWorker } from 'gvnic/workers';
import { map, merge, reduce } from 'rxjs';

// The device's RSS hash stands for the flow, so no header need be read.
const count = (flows, { hash }) => flows.set(hash, (flows.get(hash) ?? 0) + 1);

export default defineWorker(({ rx, name }) =>
  merge(
    ...rx.map(({ packets$, index }) =>
      packets$.pipe(
        reduce(count, new Map()),
        map((flows) => ({ queue: index, worker: name, flows })),
      ),
    ),
  ),
);
