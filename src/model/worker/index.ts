// Runs the model on a thread of its own, so that driver and device race as they do on hardware.
// Start at host.ts, the driver's thread. main.ts is the device's thread, and mailbox.ts carries
// register accesses between them.
import type { Model } from '../model.js';
import type { WorkerModelOptions } from './host.js';

export type { WorkerModelOptions };

/**
 * Starts a software gVNIC on a thread of its own, over shared memory, and resolves with the model.
 * It works only in Node.
 *
 * Rejects with `invalid-option` for a bad option, with the wire's own error if a `WireText` cannot
 * be opened, and with `no-device` if the thread cannot start for another reason.
 */
export async function createWorkerModel(options: WorkerModelOptions = {}): Promise<Model> {
  const { startWorkerModel } = await import('./host.js');
  return startWorkerModel(options);
}
