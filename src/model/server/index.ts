// Serves the model over vfio-user, to QEMU or to a driver in another process. Start at server.ts,
// which accepts clients. message-reader.ts frames their messages, connection.ts replies to them,
// and requests.ts does what they ask.
import type { ModelOptions } from '../model.js';
import type { ModelServer } from './server.js';

export type { ModelServer };

/**
 * Serves a software gVNIC over vfio-user, to one client at a time, such as QEMU. Resolves with the
 * server once it listens on the Unix socket `socketPath`, which only this user can open. A driver
 * on the server's own thread cannot use it, because register reads block.
 *
 * Rejects with `busy` if another server has the socket, `io` if the socket cannot be created,
 * `invalid-option` for a bad option, and `unsupported` on any system but Linux.
 */
export async function serveModel(
  socketPath: string,
  options: ModelOptions = {},
): Promise<ModelServer> {
  await (await import('../../platform/os/load.js')).needNodeOnLinux('Serving the model');
  // RSC waits by default: a TAP delivers frames singly, and a served model runs on real time.
  const { rscWindowMs = 2 } = options;
  return (await import('./server.js')).startServer(socketPath, { ...options, rscWindowMs });
}
