import type { Model } from '../model.js';
import type { DeviceOptions } from '../options.js';
import type { WireName } from '../wire.js';

/** A wire for a worker: a module whose default export takes the port, and then `data`. */
export interface WireModule {
  readonly module: string | URL;
  readonly data?: unknown;
}

/** For `createWorkerModel`. */
export interface WorkerModelOptions extends DeviceOptions {
  /** Default: `loopback`. */
  readonly wire?: WireName | WireModule | undefined;
}

/** Makes a software gVNIC that runs on a thread of its own, over shared memory. Node only. */
export async function createWorkerModel(options: WorkerModelOptions = {}): Promise<Model> {
  const { startWorkerModel } = await import('./host.js');
  return startWorkerModel(options);
}
