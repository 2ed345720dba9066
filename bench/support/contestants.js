// The parent's side of contestant.js.
import { fork } from 'node:child_process';
import { join } from 'node:path';
import { MODEL_SCRIPT } from '../polled/device.js';
import { adopt, killFamily, nextMessage, own, whileRunning } from './children.js';
import { BENCH } from './run.js';

/**
 * Runs the `start` of a file in a process of its own, on code that is compiled for nothing else.
 * `bench` is the benchmark's folder, or its copy in an earlier commit. A polled model is always
 * this commit's, so that a case which times the driver alone compares only the drivers.
 */
export async function startContestant(file, subject, bench = BENCH) {
  const setup = JSON.stringify({ ...subject, modelScript: MODEL_SCRIPT });
  const child = own(fork(join(bench, 'contestant.js'), [file, setup]));
  const ask = (question) =>
    whileRunning(child, async () => {
      const answer = nextMessage(child, `${file} ${JSON.stringify(subject)}`);
      if (question && child.connected) child.send(question);
      const { value, pids, error } = await answer;
      adopt(child, pids);
      if (error === undefined) return value;
      killFamily(child);
      throw new Error(error);
    });
  await ask();
  return {
    sample: () => ask('sample'),
    heapBytes: () => ask('heapBytes'),
    close: () => ask('close').finally(() => killFamily(child)),
  };
}
