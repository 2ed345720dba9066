import { closeSync } from 'node:fs';
import { Subject } from 'rxjs';
import { WOULD_BLOCK } from '../../os/libc.js';
import { acceptUnix } from '../../os/unix-socket.js';
import { watch } from '../../os/watch.js';
import { controlsOf, createCore, type ModelOptions } from '../model.js';
import { Connection, type ClientEvent } from './connection.js';
import type { ModelServer } from './index.js';
import { claimSocket } from './socket-file.js';

/** More messages than a socket can have buffered. */
const BACKLOG = 65_536;

export function startServer(path: string, options: ModelOptions): ModelServer {
  const core = createCore(options);
  let socket: ReturnType<typeof claimSocket>;
  try {
    socket = claimSocket(path);
  } catch (error) {
    core.close();
    throw error;
  }
  const clients = new Subject<ClientEvent>();
  const tell = (event: ClientEvent): void => queueMicrotask(() => clients.next(event));
  let connection: Connection | undefined;
  let closed = false;

  const listener = watch(socket.fd, () => {
    const fd = acceptUnix(socket.fd);
    if (fd === WOULD_BLOCK) return;
    // A client that reconnects at once can be here before we have seen it leave.
    if (connection?.closed === false) connection.serve(BACKLOG);
    if (connection?.closed === false) {
      closeSync(fd);
      tell({ type: 'refused', detail: 'the device has a client already' });
    } else {
      connection = new Connection(fd, core, tell);
    }
  });

  return {
    ...controlsOf(core),
    received$: core.port.received$.asObservable(),
    violation$: core.violation$.asObservable(),
    client$: clients.asObservable(),
    async close() {
      if (closed) return;
      closed = true;
      listener.close();
      connection?.close();
      socket.release();
      core.close();
      queueMicrotask(() => clients.complete());
    },
  };
}
