import { parentPort, workerData } from 'node:worker_threads';
import { runBatch, type Batch, type Job } from './batch.js';

// A rejection ends the thread, and the pool reports it.
parentPort!.on('message', (batch: Batch) => {
  void runBatch(workerData as Job, batch).then((outcome) => parentPort!.postMessage(outcome));
});
