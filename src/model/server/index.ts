// Serves the model over vfio-user, to QEMU or to a driver in another process. Start at server.ts,
// which accepts clients. message-reader.ts frames their messages, connection.ts replies to them,
// and requests.ts does what they ask.
import type { ModelOptions } from '../model.js';
import type { ModelServer } from './server.js';

export type { ModelServer };

/**
 * Offers a software gVNIC over vfio-user, to one client at a time, on a Unix socket that only this
 * user can open. Linux only. A driver in this same thread cannot use it: register reads block.
 */
export async function serveModel(
  socketPath: string,
  options: ModelOptions = {},
): Promise<ModelServer> {
  await (await import('../../platform/os/load.js')).needLinux('Serving the model');
  // RSC waits by default: a TAP delivers frames singly, and a served model runs on real time.
  const { rscWindowMs = 2 } = options;
  return (await import('./server.js')).startServer(socketPath, { ...options, rscWindowMs });
}
