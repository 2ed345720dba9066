// The application of the `workers` case. Its work is counted in steps, so waiting for a core is none.
import { readlinkSync } from 'node:fs';
import { basename } from 'node:path';

function work(steps, seed) {
  let state = seed;
  for (let step = 0; step < steps; step++) state = Math.imul(state, 0x9e3779b1) + step;
  return state;
}

/** The best of several tries, since one may lose its core. */
function stepsAMicrosecond() {
  const tries = Array.from({ length: 30 }, (_, seed) => {
    const start = performance.now();
    consume.result = work(100_000, seed);
    return 100 / (performance.now() - start);
  });
  return Math.max(...tries);
}

export default function consume({ packets$, data: { workUs, threadId } }) {
  threadId[0] = Number(basename(readlinkSync('/proc/thread-self')));
  const steps = workUs && Math.round(workUs * stepsAMicrosecond());
  packets$.subscribe(({ data }) => (consume.result = work(steps, data[0])));
}
