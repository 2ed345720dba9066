// Runs the model on a thread of its own, so that driver and device race as they do on hardware.
// Start at host.ts, the driver's thread. main.ts is the device's thread, and mailbox.ts carries
// register accesses between them.
import type { Model } from '../model.js';
import type { WorkerModelOptions } from './host.js';

export type { WorkerModelOptions };

/** Makes a software gVNIC that runs on a thread of its own, over shared memory. Node only. */
export async function createWorkerModel(options: WorkerModelOptions = {}): Promise<Model> {
  const { startWorkerModel } = await import('./host.js');
  return startWorkerModel(options);
}
