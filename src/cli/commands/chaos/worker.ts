import { parentPort, workerData } from 'node:worker_threads';
import { runBatch, type SeedBatch, type ChaosJob } from './batch.js';

// A rejection ends the thread, and the pool reports it.
parentPort!.on('message', (batch: SeedBatch) => {
  void runBatch(workerData as ChaosJob, batch).then((outcome) => parentPort!.postMessage(outcome));
});
