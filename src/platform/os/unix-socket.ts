// Non-blocking Unix stream sockets that can pass file descriptors, which Node's sockets cannot.
import { fchmodSync } from 'node:fs';
import { viewOf } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import * as libc from './libc.js';

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const MSG_PEEK = 0x2;
const MSG_CTRUNC = 0x8;
const EMFILE = 24;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;
const FLAGS = libc.O_NONBLOCK | libc.O_CLOEXEC;
const MAX_PATH_BYTES = 107;
/** The kernel's limit on descriptors in one message (SCM_MAX_FD), so our buffer fits them all. */
const MAX_FDS = 253;

// Offsets of a struct msghdr, its iovec and its cmsghdr, in one buffer that never moves.
const MSG = {
  iov: 16,
  iovLength: 24,
  control: 32,
  controlLength: 40,
  flags: 48,
  size: 56,
} as const;
const IOV = { base: 56, length: 64 } as const;
const CMSG = { start: 72, level: 80, type: 84, fds: 88 } as const;
const CMSG_HEADER = CMSG.fds - CMSG.start;
const DATA = CMSG.fds + 4 * (MAX_FDS + 1);
const MAX_TRANSFER = 8192;
const message = new Uint8Array(new ArrayBuffer(DATA + MAX_TRANSFER));
const view = viewOf(message);
const base = libc.addressOf(message);
view.setBigUint64(MSG.iov, base + BigInt(IOV.base), true);
view.setUint32(MSG.iovLength, 1, true);
view.setBigUint64(MSG.control, base + BigInt(CMSG.start), true);
view.setBigUint64(IOV.base, base + BigInt(DATA), true);

function open(path: string, use: (fd: number, address: Uint8Array) => void): number {
  const name = Buffer.from(path);
  if (name.length === 0 || name.length > MAX_PATH_BYTES || name.includes(0)) {
    throw new GvnicError(
      'invalid-option',
      `A socket's path has 1 to ${MAX_PATH_BYTES} bytes, and '${path}' has ${name.length}.`,
    );
  }
  const fd = libc.socket(AF_UNIX, SOCK_STREAM | FLAGS, 0);
  try {
    use(fd, Uint8Array.of(AF_UNIX, 0, ...name, 0));
    return fd;
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

/** Listens on a socket that only its owner can use. The mode is set before the path exists. */
export function listenUnix(path: string): number {
  return open(path, (fd, address) => {
    fchmodSync(fd, 0o600);
    libc.bindAddress(fd, address, address.length);
    libc.listen(fd, 16);
  });
}

export function connectUnix(path: string): number {
  return open(path, (fd, address) => {
    if (libc.connect(fd, address, address.length) !== libc.WOULD_BLOCK) return;
    throw new GvnicError('busy', `The server at ${path} is not accepting connections.`);
  });
}

export function acceptUnix(listener: number): number {
  return libc.accept(listener, null, null, FLAGS);
}

/** Returns the number of bytes sent, or `WOULD_BLOCK`. The descriptors go with the first byte. */
export function sendWithFds(fd: number, bytes: Uint8Array, fds: readonly number[] = []): number {
  const part = bytes.subarray(0, MAX_TRANSFER);
  const controlLength = fds.length === 0 ? 0 : CMSG_HEADER + 4 * fds.length;
  message.set(part, DATA);
  view.setUint32(IOV.length, part.length, true);
  view.setUint32(MSG.controlLength, controlLength, true);
  view.setUint32(CMSG.start, controlLength, true);
  view.setInt32(CMSG.level, SOL_SOCKET, true);
  view.setInt32(CMSG.type, SCM_RIGHTS, true);
  fds.forEach((passed, index) => view.setInt32(CMSG.fds + 4 * index, passed, true));
  return libc.sendmsg(fd, message, MSG_NOSIGNAL);
}

/**
 * Peeks at the socket. Returns the number of bytes waiting, 0 at end of stream, or `WOULD_BLOCK`.
 * Returns undefined if descriptors are attached to any of the waiting bytes.
 */
export function peekWithoutFds(fd: number): number | undefined {
  view.setUint32(IOV.length, MAX_TRANSFER, true);
  view.setUint32(MSG.controlLength, 0, true);
  const count = libc.recvmsg(fd, message, MSG_PEEK);
  return count > 0 && view.getInt32(MSG.flags, true) & MSG_CTRUNC ? undefined : count;
}

/** Returns the bytes received, 0 at EOF, or `WOULD_BLOCK`. Appends descriptors to `fds`. */
export function receiveWithFds(fd: number, into: Uint8Array, fds: number[]): number {
  view.setUint32(IOV.length, Math.min(into.length, MAX_TRANSFER), true);
  view.setUint32(MSG.controlLength, DATA - CMSG.start, true);
  const count = libc.recvmsg(fd, message, MSG_CMSG_CLOEXEC);
  if (count <= 0) return count;
  into.set(message.subarray(DATA, DATA + count));
  if (
    view.getUint32(MSG.controlLength, true) > 0 &&
    view.getInt32(CMSG.type, true) === SCM_RIGHTS
  ) {
    const end = CMSG.start + view.getUint32(CMSG.start, true);
    for (let at = CMSG.fds; at < end; at += 4) fds.push(view.getInt32(at, true));
  }
  // Our buffer fits any number of descriptors, so truncation means that our fd table is full.
  if (view.getInt32(MSG.flags, true) & MSG_CTRUNC) throw new libc.OsError('recvmsg', EMFILE);
  return count;
}
