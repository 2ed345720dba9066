// Keeps one kind of traffic running, and says how fast it is when asked. See support/contest.js.
import { setTimeout as sleep } from 'node:timers/promises';
import { ownedPids } from './support/children.js';
import { heapBytesPerPacket, rateOver, TURN } from './support/sampling.js';

const [file, subject] = process.argv.slice(2);
const answer = (promise) =>
  promise.then(
    (value) => process.send({ value, pids: ownedPids() }),
    (error) => process.send({ error: error.message, pids: ownedPids() }),
  );

async function begin() {
  const { start } = await import(`./${file}.js`);
  const { meter, close } = await start(JSON.parse(subject));
  const answers = {
    sample: () => sleep(TURN.settleMs).then(() => rateOver(meter, TURN.sampleMs)),
    heapBytes: () => heapBytesPerPacket(meter),
    close,
  };
  process.on('message', (question) => void answer(answers[question]()));
}

process.on('disconnect', () => process.exit());
await answer(begin());
