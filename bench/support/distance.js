// Measures how long a cache line takes to go from one of the two cores to the other and back. A
// virtual machine's host moves its cores at will, and the time can change fivefold when it does.
import { once } from 'node:events';
import { parentPort, Worker, workerData } from 'node:worker_threads';
import { cores, pinTo } from './cores.js';
import { median } from './sampling.js';

const BATCHES = 15;
const TRIPS = 200;
const WARM_UP_PROBES = 10;
/** A probe ends early if other programs keep its threads from running at the same time. */
const LONGEST_MS = 100;
/** The values of the shared word. */
const [RETURNED, SENT, FINISHED] = [0, 1, 2];

function timeBatch(word) {
  const start = performance.now();
  for (let trip = 0; trip < TRIPS; trip++) {
    Atomics.store(word, 0, SENT);
    while (Atomics.load(word, 0) === SENT);
  }
  return (1e6 * (performance.now() - start)) / TRIPS;
}

const roles = {
  send(word) {
    const [times, end] = [[], performance.now() + LONGEST_MS];
    do times.push(timeBatch(word));
    while (times.length < BATCHES && performance.now() < end);
    Atomics.store(word, 0, FINISHED);
    return Math.round(median(times));
  },
  echo(word) {
    while (Atomics.load(word, 0) !== FINISHED)
      if (Atomics.load(word, 0) === SENT) Atomics.store(word, 0, RETURNED);
  },
};

async function startProbe() {
  if (cores === undefined) return () => null;
  const word = new Int32Array(new SharedArrayBuffer(4));
  const threads = Object.entries({ send: cores.driver, echo: cores.model }).map(
    ([role, core]) => new Worker(new URL(import.meta.url), { workerData: { role, core, word } }),
  );
  // A thread keeps the process alive only while something listens for its messages.
  for (const thread of threads) thread.unref();
  const answers = () => Promise.all(threads.map(async (each) => (await once(each, 'message'))[0]));
  if ((await answers()).includes(false)) return () => null;
  const probe = async () => {
    Atomics.store(word, 0, RETURNED);
    for (const thread of threads) thread.postMessage(0);
    return (await answers())[0];
  };
  for (let count = 0; count < WARM_UP_PROBES; count++) await probe();
  return probe;
}

let started;

/** Returns the round trip in nanoseconds, or null where threads cannot be pinned to two cores. */
export const probeRoundTrip = async () => (await (started ??= startProbe()))();

if (workerData?.role in roles) {
  const { role, core, word } = workerData;
  parentPort.on('message', () => parentPort.postMessage(roles[role](word)));
  parentPort.postMessage(pinTo(core));
}
