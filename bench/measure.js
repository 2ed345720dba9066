// Measures one case, in a process of its own so that no case runs on code tuned for another.
import { setTimeout as sleep } from 'node:timers/promises';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { cases } from './cases.js';

const WARM_UP_MS = 500;
/** On a busy machine, the compiler needs more than time. */
const WARM_UP_PACKETS = 2e6;
const SAMPLES = 5;
const SAMPLE_MS = 200;

/** Returns a function that tells how many bytes this thread has allocated since. */
function watchHeap() {
  const profiler = new GCProfiler();
  const start = getHeapStatistics().used_heap_size;
  profiler.start();
  return () => {
    const grown = getHeapStatistics().used_heap_size - start;
    const freed = ({ beforeGC, afterGC }) =>
      beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
    return profiler.stop().statistics.reduce((sum, collection) => sum + freed(collection), grown);
  };
}

const { case: name, format, size } = JSON.parse(process.argv[2]);
const wire = { module: new URL('wire.js', import.meta.url), data: { direction: name, size } };
const model = await createWorkerModel({ format, wire });
const nic = await openNic(model, { mtu: 1500 });
const counted = cases[name](nic, size);

for (let before = -1; counted() < WARM_UP_PACKETS; await sleep(WARM_UP_MS)) {
  if (counted() === before) throw new Error('no packets are moving');
  before = counted();
}
const [rates, heapBytes] = [[], []];
while (rates.length < SAMPLES) {
  const [allocated, before, start] = [watchHeap(), counted(), performance.now()];
  await sleep(SAMPLE_MS);
  rates.push(Math.round(((counted() - before) * 1000) / (performance.now() - start)));
  heapBytes.push(allocated() / (counted() - before));
}
// The least, since a sample in which code is being compiled again counts that too.
const heapBytesPerPacket = Math.min(...heapBytes);

const { resets } = nic.stats();
if (nic.state !== 'running' || resets > 0 || model.violations.length > 0)
  throw new Error('the run was not clean');
await nic.close();
await model.close();
rates.sort((a, b) => a - b);
console.log(
  JSON.stringify({
    pps: rates[SAMPLES >> 1],
    min: rates[0],
    max: rates.at(-1),
    heapBytesPerPacket,
  }),
);
