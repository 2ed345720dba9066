import type { Observable } from 'rxjs';
import type { ModelControls, ModelOptions } from '../model.js';
import type { Violation } from '../violation.js';
import type { ClientEvent } from './connection.js';

/** A model that is being served over vfio-user. */
export interface ModelServer extends ModelControls {
  /** Each frame from the wire that was put in an RX queue. */
  readonly received$: Observable<Uint8Array>;
  readonly violation$: Observable<Violation>;
  readonly client$: Observable<ClientEvent>;
}

/**
 * Offers a software gVNIC over vfio-user, to one client at a time, on a Unix socket that only this
 * user can open. Linux only. A driver in this same thread cannot use it: register reads block.
 */
export async function serveModel(
  socketPath: string,
  options: ModelOptions = {},
): Promise<ModelServer> {
  await (await import('../../platform/os/load.js')).needLinux('Serving the model');
  return (await import('./server.js')).startServer(socketPath, options);
}
