// soak.js FORMAT RESETS [FAILURES]: four queues on two workers that forward, through resets of every
// kind, and with workers that throw, exit and hang. It prints what the wire and the counters say.
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { startWorkers } from 'gvnic/workers';
import { cell } from './wire.js';

const [format, resets, failures = 0] = process.argv.slice(2).map((word) => Number(word) || word);
const cells = new Int32Array(new SharedArrayBuffer(64));
const model = await createWorkerModel({
  format,
  queues: 4,
  ringSize: 128,
  txPages: 64,
  wire: { module: new URL('wire.js', import.meta.url), data: cells.buffer },
});
const nic = await openNic(model, { queues: 4, watchdogMs: 10 });
const app = new URL('../../support/workers/app.js', import.meta.url);
const workers = await startWorkers(nic, app, {
  workers: 2,
  data: { does: 'forward' },
  restarts: Infinity,
  timeoutMs: failures ? 500 : 20_000,
});
const failed = { threw: 0, exited: 0, hung: 0 };
workers.failures$.subscribe(({ what }) => failed[what]++);

let seed = 1;
const roll = (sides) => (seed = (seed * 48_271) % (2 ** 31 - 1)) % sides;
const until = async (holds) => {
  while (!holds()) await sleep(1);
};
const dmaBytes = [];
for (let round = 0; round < resets; round++) {
  // Each reset comes under load: frames are leaving again since the last.
  const { left, before } = { left: cells[cell.left], before: nic.stats().resets };
  await until(() => cells[cell.left] > left);
  if (roll(resets) < failures) Atomics.store(cells, cell.fail, 1 + roll(3));
  await sleep(roll(3));
  const kind = roll(20);
  if (kind < 10) void nic.reset();
  else model.fault({ type: kind === 19 ? 'silent-reset' : 'request-reset' });
  await until(() => nic.stats().resets > before && nic.state === 'running');
  if (round % (resets / 10) === 0) dmaBytes.push(model.stats().dmaBytes);
}
cells[cell.stop] = 1;
await nic.close();
const { rx, tx, resets: done } = nic.stats();
const { received, dmaBytes: leaked } = model.stats();
const [left, torn, disordered] = [cell.left, cell.torn, cell.disordered].map((at) => cells[at]);
const { violations } = model;
await model.close();
console.log(
  JSON.stringify({
    resets: done,
    failed,
    received,
    left,
    torn,
    disordered,
    rx,
    tx,
    dmaBytes,
    leaked,
    violations,
  }),
);
