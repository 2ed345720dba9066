// quirk-sweep.js FORMAT [each]: a host reset and a close at every step of a short life, under many
// quirks at once, or under each.
// `sweep.js FORMAT each` does the same to a long one, in some ten minutes.
import { quirks } from 'gvnic/model';
import { sweep } from 'gvnic/testing';

const [format, each] = process.argv.slice(2);
/** A slow start is hundreds of steps that are all alike. */
const together = quirks.filter((quirk) => quirk !== 'slow-start');
const options = {
  model: { format, ringSize: 64, txPages: 64, queues: 1, quirks: each ? [] : together },
  interruptions: ['silent-reset', 'close'],
  quirks: each,
};

const outcome = await sweep(options, async ({ nic, frames }) => {
  await nic.addFlowRule({ protocol: 'udp', queue: 0 });
  await nic.sendAll(frames(3));
  await Promise.all([nic.sendAll(frames(3)), nic.reset()]);
});
console.log(JSON.stringify(outcome));
