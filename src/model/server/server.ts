import { Subject, type Observable } from 'rxjs';
import { disposable } from '../../util/disposable.js';
import { close, errnoOf, WOULD_BLOCK } from '../../platform/os/libc.js';
import { acceptUnix } from '../../platform/os/unix-socket.js';
import { watch } from '../../platform/os/watch.js';
import type { DeviceEvent, DeviceSnapshot } from '../activity.js';
import { controlsOf, createCore, type ModelControls, type ModelOptions } from '../model.js';
import type { Violation, Warning } from '../violation.js';
import { ClientConnection, type ClientEvent } from './connection.js';
import { OUT_OF_FILES } from './errors.js';
import { claimSocket } from './socket-file.js';

/** A model that is being served over vfio-user. */
export interface ModelServer extends ModelControls {
  /** Emits each frame from the wire that was put in an RX queue. */
  readonly received$: Observable<Uint8Array>;
  /** Emits each of the first 1000 protocol violations by a client's driver. */
  readonly violation$: Observable<Violation>;
  /** Emits the first warning of each kind. */
  readonly warning$: Observable<Warning>;
  /** Emits each register access, admin command, queue or state change, fault and finding. */
  readonly activity$: Observable<DeviceEvent>;
  /** Returns the device's current state, and what each queue is waiting for. */
  snapshot(): DeviceSnapshot;
  /** Emits an event when a client connects, disconnects, is refused or sends a bad message. */
  readonly client$: Observable<ClientEvent>;
}

/** A read budget that is large enough to empty any socket. */
const DRAIN_BUDGET = 65_536;
const RETRY_MS = 1000;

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
  const emit = (event: ClientEvent): void => queueMicrotask(() => clients.next(event));
  let connection: ClientConnection | undefined;
  let closed = false;
  let retryTimer: NodeJS.Timeout | undefined;

  /** With no free file descriptor the client stays in the listen queue, so wait before a retry. */
  const accept = (): number => {
    try {
      return acceptUnix(socket.fd);
    } catch (error) {
      if (!['EMFILE', 'ENFILE'].includes(errnoOf(error) ?? '')) throw error;
      emit({ type: 'refused', detail: OUT_OF_FILES });
      listener.close();
      retryTimer = setTimeout(() => (listener = watch(socket.fd, onConnect)), RETRY_MS);
      return WOULD_BLOCK;
    }
  };
  const onConnect = (): void => {
    const fd = accept();
    if (fd === WOULD_BLOCK) return;
    // A client that reconnects at once can arrive before its old connection's EOF has been read.
    if (connection?.closed === false) connection.serve(DRAIN_BUDGET);
    if (connection?.closed === false) {
      close(fd);
      emit({ type: 'refused', detail: 'the device has a client already' });
    } else {
      connection = new ClientConnection(fd, core, emit);
    }
  };
  let listener = watch(socket.fd, onConnect);

  return disposable<Omit<ModelServer, keyof AsyncDisposable>>({
    ...controlsOf(core),
    received$: core.port.received$.asObservable(),
    violation$: core.violation$.asObservable(),
    warning$: core.warning$.asObservable(),
    activity$: core.activity$.asObservable(),
    snapshot: () => core.snapshot(),
    client$: clients.asObservable(),
    async close() {
      if (closed) return;
      closed = true;
      clearTimeout(retryTimer);
      listener.close();
      connection?.close();
      socket.release();
      core.close();
      queueMicrotask(() => clients.complete());
    },
  });
}
