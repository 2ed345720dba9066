// Two threads count the flows of four queues, and the main thread merges their counts.
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { buildUdp } from 'gvnic/packet';
import { startWorkers } from 'gvnic/workers';
import { lastValueFrom, toArray } from 'rxjs';

// On a VM, openNic('0000:00:05.0', …). A fifth pair stays here, to send the example's traffic.
const model = await createWorkerModel();
const nic = await openNic(model, { queues: 5, rssTable: [0, 1, 2, 3] });
const workers = await startWorkers(nic, new URL('flow-counts-worker.js', import.meta.url), {
  workers: [
    [0, 2],
    [1, 3],
  ],
});

function* traffic() {
  const to = { mac: nic.info.mac, ip: '10.0.0.2', port: 53 };
  for (let n = 0; n < 10_000; n++)
    yield buildUdp({
      from: { ...to, ip: '10.0.0.1', port: 1000 + (n % 100) },
      to,
      payload: new Uint8Array(20),
    });
}
const { sent } = await nic.sendAll(traffic());
while (nic.stats().rx.packets < sent) await sleep(10);
await nic.close();
await model.close();

const reports = await lastValueFrom(workers.values$.pipe(toArray()));
const packetsIn = (flows) => [...flows.values()].reduce((sum, packets) => sum + packets, 0);
const merged = new Map();
for (const { queue, worker, flows } of reports.toSorted((a, b) => a.queue - b.queue)) {
  console.log(`queue ${queue}, on ${worker}: ${packetsIn(flows)} packets in ${flows.size} flows`);
  for (const [flow, packets] of flows) merged.set(flow, (merged.get(flow) ?? 0) + packets);
}
console.log(`${packetsIn(merged)} packets in ${merged.size} flows`);
