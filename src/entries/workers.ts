// The entry `gvnic/workers` runs queue pairs on worker threads. Start at src/workers/start.ts.
export type { WorkerEvent } from '../machines/events.js';
export {
  defineWorker,
  type WorkerModule,
  type WorkerNic,
  type WorkerQueues,
} from '../workers/module.js';
export { ownCopy } from '../workers/own-copy.js';
export {
  startWorkers,
  type MessageOptions,
  type Workers,
  type WorkersOptions,
} from '../workers/start.js';
