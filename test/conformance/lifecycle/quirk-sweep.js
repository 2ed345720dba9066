// quirk-sweep.js FORMAT: a host reset and a close at every step of a short life, under each quirk.
// `sweep.js FORMAT each` does the same to a long one, in some ten minutes.
import { sweep } from 'gvnic/testing';

const options = {
  model: { format: process.argv[2], ringSize: 64, txPages: 64, queues: 1 },
  interruptions: ['silent-reset', 'close'],
  quirks: 'each',
};

const outcome = await sweep(options, async ({ nic, frames }) => {
  await nic.addFlowRule({ protocol: 'udp', queue: 0 });
  await nic.sendAll(frames(3));
  await Promise.all([nic.sendAll(frames(3)), nic.reset()]);
});
console.log(JSON.stringify(outcome));
