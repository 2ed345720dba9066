// Keeps one kind of traffic running, and says how fast it is when asked. See support/contest.js.
import { setTimeout as sleep } from 'node:timers/promises';
import { SAMPLE_MS, SETTLE_MS } from './support/contest.js';
import { heapBytesPerPacket, rateOver } from './support/sampling.js';

const [file, subject] = process.argv.slice(2);
const { start } = await import(`./${file}.js`);
const { meter, close } = await start(JSON.parse(subject));

const answers = {
  sample: () => sleep(SETTLE_MS).then(() => rateOver(meter, SAMPLE_MS)),
  heapBytes: () => heapBytesPerPacket(meter),
  close: () => close().then(() => 0),
};
process.on('message', (question) => void answers[question]().then((value) => process.send(value)));
process.on('disconnect', () => process.exit());
process.send(0);
