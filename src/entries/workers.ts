// The entry `gvnic/workers`: queue pairs on threads of their own. Start at start.ts. crew.ts is what
// the lifecycle talks to, member.ts one thread as the main one sees it, and thread/ runs on each.
export type { WorkerEvent } from '../machines/events.js';
export { defineWorker, type WorkerModule, type WorkerQueues } from '../workers/module.js';
export { ownCopy } from '../workers/own-copy.js';
export { startWorkers, type Workers, type WorkersOptions } from '../workers/start.js';
