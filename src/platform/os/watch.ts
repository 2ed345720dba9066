// Watches file descriptors on the event loop, with one epoll instance for each thread.
import { createSocket, type Socket } from 'node:dgram';
import { viewOf } from '../../util/bytes.js';
import {
  close,
  dup3,
  epollControl,
  epollCreate,
  epollWait,
  ioctl,
  O_CLOEXEC,
  poll,
  socket,
} from './libc.js';

export type Interest = 'readable' | 'writable';

export interface Watch {
  set(interest: Interest): void;
  /** Stops watching. Call this before closing the descriptor. */
  close(): void;
}

/** These bits are the same in poll and in epoll. */
const EVENT = { readable: 0x1, writable: 0x4, error: 0x8 } as const;
const EPOLL_CTL = { add: 1, delete: 2, modify: 3 } as const;
const FIONBIO = 0x5421;
const [AF_INET, SOCK_DGRAM] = [2, 2];
/** A struct epoll_event has its bits, and then its data. Only x86-64 packs the two. */
const DATA = process.arch === 'x64' ? 4 : 8;
const EVENT_SIZE = DATA + 8;
const MAX_EVENTS = 64;

const ready = new Uint8Array(MAX_EVENTS * EVENT_SIZE);
const readyView = viewOf(ready);
const change = new Uint8Array(EVENT_SIZE);
const changeView = viewOf(change);

/** The handlers by id, and not by descriptor, whose number may be reused before an event is handled. */
const handlers = new Map<number, (events: number) => void>();
let lastId = 0;
let epoll: { readonly fd: number; readonly handle: Socket } | undefined;

/** Blocks the thread until the descriptor is ready. Returns false on a timeout. */
export function waitUntil(fd: number, interest: Interest, timeoutMs: number): boolean {
  return poll(new Uint8Array(Int32Array.of(fd, EVENT[interest]).buffer), timeoutMs);
}

/**
 * Makes the descriptor non-blocking, and calls `onReady` for as long as it is ready. If `failed` is
 * true, the descriptor has an error, and is not watched again until `set` is called.
 */
export function watch(fd: number, onReady: (failed: boolean) => void): Watch {
  const { fd: epollFd, handle } = (epoll ??= openEpoll());
  const id = ++lastId;
  const control = (operation: number, interest: Interest = 'readable'): void => {
    changeView.setUint32(0, EVENT[interest], true);
    changeView.setFloat64(DATA, id, true);
    epollControl(epollFd, operation, fd, change);
  };
  const stop = (): void => {
    if (!handlers.delete(id)) return;
    if (handlers.size === 0) handle.unref();
    control(EPOLL_CTL.delete);
  };
  const handler = (events: number): void => {
    const failed = (events & EVENT.error) !== 0;
    if (failed) stop();
    onReady(failed);
  };
  let isClosed = false;
  const set = (interest: Interest): void => {
    if (isClosed) return;
    control(handlers.has(id) ? EPOLL_CTL.modify : EPOLL_CTL.add, interest);
    handlers.set(id, handler);
    handle.ref();
  };
  ioctl(fd, FIONBIO, Uint8Array.of(1, 0, 0, 0));
  set('readable');
  return {
    set,
    close() {
      isClosed = true;
      stop();
    },
  };
}

/**
 * Puts an epoll instance on Node's event loop. Node cannot watch just any descriptor, and koffi's
 * `node.poll` aborts the process if its thread ends during an event. So Node is given a UDP socket,
 * whose descriptor then becomes the epoll instance. Whenever that is ready, Node's `recvmsg` fails,
 * and Node emits the error and goes on. Node also closes the descriptor, however the thread ends.
 */
function openEpoll(): { fd: number; handle: Socket } {
  const fd = socket(AF_INET, SOCK_DGRAM | O_CLOEXEC, 0);
  const handle = createSocket('udp4').bind({ fd, exclusive: true }).unref();
  const instance = epollCreate(O_CLOEXEC);
  dup3(instance, fd, O_CLOEXEC);
  close(instance);
  handle.on('error', () => {
    const end = epollWait(fd, ready, MAX_EVENTS, 0) * EVENT_SIZE;
    for (let at = 0; at < end; at += EVENT_SIZE)
      handlers.get(readyView.getFloat64(at + DATA, true))?.(readyView.getUint32(at, true));
  });
  return { fd, handle };
}
