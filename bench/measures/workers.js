// Packets a second through `packets$`, on `workers` threads or, with 0, on the main one.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { startWorkers } from 'gvnic/workers';
import { EVEN_RSS_KEY } from '../support/frames.js';
import consume from '../support/worker.js';

const cpuNsOf = ([thread]) => parseInt(readFileSync(`/proc/self/task/${thread}/schedstat`, 'utf8'));

export default async function measure({ format = 'dqo-rda', workers, workUs = 0 }) {
  // With work, two flows keep two queues full. Without, the model must not be what is slowest.
  const queues = workUs > 0 ? 2 : 1;
  const data = { size: 64, sends: true, flows: queues, progress: new Int32Array(32) };
  const wire = { module: new URL('../support/wire.js', import.meta.url), data };
  const model = await createWorkerModel({ format, wire });
  const nic = await openNic(model, { mtu: 1500, queues, rssKey: EVEN_RSS_KEY });
  const module = new URL('../support/worker.js', import.meta.url);
  const threadId = new Int32Array(new SharedArrayBuffer(4));
  if (workers === 0) consume({ packets$: nic.packets$, data: { workUs, threadId } });
  else await startWorkers(nic, module, { workers, data: { workUs, threadId } });

  await sleep(700);
  const [before, start, cpuBefore] = [nic.stats(), performance.now(), cpuNsOf(threadId)];
  await sleep(1500);
  const [after, seconds] = [nic.stats(), (performance.now() - start) / 1000];
  const cpuNs = cpuNsOf(threadId) - cpuBefore;
  await nic.close();
  await model.close();
  if (after.resets !== before.resets || model.violations.length > 0)
    throw new Error('The run was not clean.');
  const packets = after.rx.packets - before.rx.packets;
  return { pps: packets / seconds, ns: cpuNs / packets };
}
