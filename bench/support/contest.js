// A shared machine's speed drifts by more than most differences. So a case and its peer both stay
// loaded and warm, and take turns on the same cores. Whichever is not being sampled is stopped.
import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { percentile, spreadOf } from './sampling.js';

export const SETTLE_MS = 60;
export const SAMPLE_MS = 200;
const PAIRS = 9;

const CONTESTANT = fileURLToPath(new URL('../contestant.js', import.meta.url));

const children = new Set();
// A stopped process would not hear of a Ctrl-C.
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

/** Ends the child with this process, at the latest. */
export function own(child) {
  children.add(child);
  return child.on('exit', () => children.delete(child));
}

/** Lets stopped processes run for as long as `task` takes. */
export async function whileRunning(processes, task) {
  for (const child of processes) child.kill('SIGCONT');
  try {
    return await task();
  } finally {
    for (const child of processes) child.kill('SIGSTOP');
  }
}

/** Runs the `start` of a file in a process of its own, on code that is compiled for nothing else. */
export async function startContestant(file, subject) {
  const child = own(fork(CONTESTANT, [file, JSON.stringify(subject)]));
  const ask = (question) =>
    whileRunning([child], async () => {
      if (question) child.send(question);
      return new Promise((resolve, reject) => {
        const fail = () => reject(new Error(`${file} ${JSON.stringify(subject)} has failed.`));
        child.once('exit', fail).once('message', (answer) => {
          child.off('exit', fail);
          resolve(answer);
        });
      });
    });
  await ask();
  return {
    sample: () => ask('sample'),
    heapBytes: () => ask('heapBytes'),
    close: () => ask('close').finally(() => child.kill('SIGKILL')),
  };
}

/** Each returns a rate. The ratio is the median over pairs. Without a peer it is null. */
export async function contest(sampleOurs, sampleTheirs, pairs = PAIRS) {
  const [ours, theirs] = [[], []];
  while (ours.length < pairs) {
    if (sampleTheirs) theirs.push(await sampleTheirs());
    ours.push(await sampleOurs());
  }
  if (!sampleTheirs) return { ...spreadOf(ours), peerPps: null, ratio: null };
  const ratios = ours.map((rate, pair) => rate / theirs[pair]);
  const [low, ratio, high] = [0, 0.5, 1].map((share) => percentile(ratios, share));
  return { ...spreadOf(ours), peerPps: spreadOf(theirs).pps, ratio, low, high };
}
