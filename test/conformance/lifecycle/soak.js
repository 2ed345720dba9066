// soak.js FORMAT: 1,000 resets mid-traffic, with the model on its own thread. Needs --expose-gc.
import { readdirSync } from 'node:fs';
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';

const model = await createWorkerModel({ format: process.argv[2], ringSize: 256 });
const nic = await openNic(model);
let [taken, received, last] = [0, 0, -1];
nic.packets$.subscribe(({ data }) => {
  const number = Buffer.from(data).readUint32BE(14);
  if (number <= last || data.at(-1) !== number % 256)
    throw new Error(`packet ${number} is repeated, late or torn`);
  [last, received] = [number, received + 1];
});

function holdings() {
  // V8 frees dead ArrayBuffers on another thread, and the second collection waits for that.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return {
    heap: heapUsed + arrayBuffers,
    descriptors: readdirSync('/proc/self/fd').length,
    timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
    dmaBytes: model.stats().dmaBytes,
  };
}

const seen = {};

async function* load() {
  for (let round = 1; round <= 1000; round++) {
    for (let count = 0; count < 300; count++, taken++) {
      const frame = Buffer.alloc(count % 100 === 0 ? 5000 : 100, taken % 256).fill(0, 0, 14);
      frame.writeUint32BE(taken, 14);
      yield frame;
    }
    await nic.reset();
    if (round === 200) seen.early = holdings();
    if (round === 1000) seen.late = holdings();
  }
}

const summary = await nic.sendAll(load());
await nic.close();
await model.close();
console.log(
  JSON.stringify({
    taken,
    summary,
    received,
    ...seen,
    resets: nic.stats().resets,
    model: model.stats(),
    violations: model.violations,
  }),
);
