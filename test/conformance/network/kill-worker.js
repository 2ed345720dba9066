// This file is loaded with --import into a program and its workers. The first worker keeps its
// thread's id in a file, and throws when the test removes that file.
import { existsSync, writeFileSync } from 'node:fs';
import { isMainThread, threadId, workerData } from 'node:worker_threads';

export const ALIVE = '/run/first-worker';

if (!isMainThread && workerData.index === 0) {
  writeFileSync(ALIVE, `${threadId}`);
  setInterval(() => {
    if (!existsSync(ALIVE)) throw new Error('The test has ended this worker.');
  }, 20).unref();
}
