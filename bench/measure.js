// Measures one case, in a process of its own so that no case runs on code tuned for another.
import { setTimeout as sleep } from 'node:timers/promises';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { openNic } from 'gvnic';
import { createModel, createWorkerModel } from 'gvnic/model';
import { cases } from './cases.js';
import farEnd from './wire.js';

const WARM_UP_MS = 500;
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

const { case: name, format, size, inProcess } = JSON.parse(process.argv[2]);
const data = { direction: name, size };
const model = inProcess
  ? createModel({ format, wire: (port) => farEnd(port, data) })
  : await createWorkerModel({
      format,
      wire: { module: new URL('wire.js', import.meta.url), data },
    });
const nic = await openNic(model, { mtu: 1500 });
const counted = cases[name](nic, size);

await sleep(WARM_UP_MS);
const [allocated, first] = [watchHeap(), counted()];
const rates = [];
while (rates.length < SAMPLES) {
  const [before, start] = [counted(), performance.now()];
  await sleep(SAMPLE_MS);
  rates.push(Math.round(((counted() - before) * 1000) / (performance.now() - start)));
}
const heapBytesPerPacket = allocated() / (counted() - first);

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
