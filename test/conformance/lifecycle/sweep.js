// sweep.js FORMAT [QUIRK…|each]: interrupts bring-up, traffic, a change of settings and a recovery at every step.
import { sweep } from 'gvnic/testing';

const [format, ...quirks] = process.argv.slice(2);
const options = {
  model: { format, ringSize: 64, txPages: 64, queues: 2 },
  quirks: quirks[0] === 'each' ? 'each' : quirks,
  interruptions: ['reset', 'silent-reset', 'close'],
};

const outcome = await sweep(options, async ({ nic, model, frames, sleep }) => {
  await nic.addFlowRule({ protocol: 'udp', sourcePort: 1025, queue: 0 });
  await nic.sendAll([...frames(70, { flows: 4 }), ...frames(3, { length: 5000 })]);
  await Promise.all([
    nic.sendAll(frames(80, { flows: 4 })),
    nic.configure({
      queues: 2,
      mtu: 1500,
      rssTable: nic.info.rssTable[0] === 0 ? [1, 0] : undefined,
    }),
  ]);
  model.fault({ type: 'slow-reset', ms: 2 });
  model.fault({ type: 'request-reset', afterPackets: 20 });
  await Promise.all(frames(80, { flows: 4 }).map((frame) => nic.send(frame)));
  await sleep(10);
});
console.log(JSON.stringify(outcome));
