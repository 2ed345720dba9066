// Bindings to libc, through koffi. This folder's constants and layouts suit x86-64 and arm64 Linux.
import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';
import { GvnicError } from '../../util/errors.js';

/** A system call failed. */
export class OsError extends GvnicError {
  override readonly name: string = 'OsError';
  /** The errno's name, such as `ENOENT`. */
  readonly errno: string;

  constructor(call: string, errno: number) {
    super('io', `${call} failed with ${errnoName(errno)}.`);
    this.errno = errnoName(errno);
  }
}

/** Cached, because Node rebuilds the map on each call, and a TAP that is down fails every frame. */
const systemErrors = getSystemErrorMap();

/** Names an errno. Node lacks some names, such as EBADFD, which a deleted TAP returns. */
export function errnoName(errno: number): string {
  const known = systemErrors.get(-errno)?.[0];
  return known ?? (errno === EBADFD ? 'EBADFD' : `errno ${errno}`);
}

/** The `errno` name of an error from this folder or from `node:fs`. */
export function errnoOf(error: unknown): string | undefined {
  return error instanceof OsError
    ? error.errno
    : (error as NodeJS.ErrnoException | undefined)?.code;
}

export const WOULD_BLOCK = -1;
export const SOL_SOCKET = 1;
export const O_NONBLOCK = 0o4000;
export const O_CLOEXEC = 0o2000000;

type Argument = number | bigint | string | Uint8Array | null;
const library = koffi.load(null);
const { EINTR, EAGAIN } = koffi.os.errno;
const EBADFD = 77;

/** Binds a libc function that returns -1 on failure, to retry on EINTR or else throw `OsError`. */
function bind(prototype: string, mayBlock = false): (...args: Argument[]) => number {
  const call = library.func(prototype);
  const name = /(\w+)\(/.exec(prototype)![1]!;
  return (...args) => {
    for (;;) {
      const result = call(...args) as number;
      if (result !== -1) return result;
      const errno = koffi.errno();
      if (mayBlock && errno === EAGAIN) return WOULD_BLOCK;
      if (errno !== EINTR) throw new OsError(name, errno);
    }
  };
}

export const socket = bind('int socket(int domain, int type, int protocol)');
export const bindAddress = bind('int bind(int fd, const void *address, uint32_t length)');
export const listen = bind('int listen(int fd, int backlog)');
export const memfdCreate = bind('int memfd_create(const char *name, unsigned int flags)');
export const eventfd = bind('int eventfd(unsigned int count, int flags)');
export const epollCreate = bind('int epoll_create1(int flags)');
export const epollControl = bind('int epoll_ctl(int fd, int operation, int target, void *event)');
export const epollWait = bind('int epoll_wait(int fd, void *events, int count, int timeout)');
export const dup3 = bind('int dup3(int from, int to, int flags)');
export const munmap = bind('int munmap(void *address, size_t length)');
export const mlock = bind('int mlock(const void *address, size_t length)');
export const setns = bind('int setns(int fd, int type)');
export const setSocketOption = bind('int setsockopt(int, int, int, const void *, uint32_t)');
const getSocketOption = bind('int getsockopt(int, int, int, void *, void *)');
export const pageSize = bind('int getpagesize()');

// The functions below return WOULD_BLOCK for EAGAIN, and do not throw it.
export const connect = bind('int connect(int fd, const void *address, uint32_t length)', true);
export const accept = bind('int accept4(int fd, void *address, void *length, int flags)', true);
export const flock = bind('int flock(int fd, int operation)', true);
export const read = bind('long read(int fd, void *buffer, size_t length)', true);
export const write = bind('long write(int fd, const void *buffer, size_t length)', true);
export const sendmsg = bind('long sendmsg(int fd, const void *message, int flags)', true);
export const recvmsg = bind('long recvmsg(int fd, void *message, int flags)', true);

const writev = bind('long writev(int fd, const void *vectors, int count)', true);
/** Two `struct iovec`s. The explicit ArrayBuffer keeps them off V8's heap, where arrays move. */
const vectors = new BigUint64Array(new ArrayBuffer(32));
const vectorBytes = new Uint8Array(vectors.buffer);

/** Writes `length` bytes of `first` and all of `second` in one call. */
export function writeTwoBuffers(
  fd: number,
  first: Uint8Array,
  length: number,
  second: Uint8Array,
): number {
  vectors[0] = addressOf(first);
  vectors[1] = BigInt(length);
  vectors[2] = addressOf(second);
  vectors[3] = BigInt(second.length);
  return writev(fd, vectorBytes, 2);
}

const variadicIoctl = bind('int ioctl(int fd, unsigned long request, ...)');
const rawPoll = library.func('int poll(void *fds, unsigned long count, int timeout)');
const rawClose = library.func('int close(int fd)');
const rawMmap = library.func(
  'void *mmap(void *address, size_t length, int prot, int flags, int fd, int64_t offset)',
);
const MAP_FAILED = 2n ** 64n - 1n;

/** Sets a socket option whose value is one or more 32-bit words. */
export function setSocketWords(fd: number, level: number, name: number, ...words: number[]): void {
  setSocketOption(
    fd,
    level,
    name,
    new Uint8Array(Uint32Array.from(words).buffer),
    4 * words.length,
  );
}

/** Lets a socket hold `bytes`. Without CAP_NET_ADMIN, the kernel stops at net.core.rmem_max. */
export function growReceiveBuffer(fd: number, bytes: number): void {
  const [SO_RCVBUF, SO_RCVBUFFORCE] = [8, 33];
  // Linux doubles the size that it is given.
  try {
    setSocketWords(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes / 2);
  } catch (error) {
    if (errnoOf(error) !== 'EPERM') throw error;
    setSocketWords(fd, SOL_SOCKET, SO_RCVBUF, bytes / 2);
  }
}

export function getSocketWords(
  fd: number,
  level: number,
  name: number,
  count: number,
): Uint32Array {
  const words = new Uint32Array(count);
  const length = Uint32Array.of(words.byteLength);
  getSocketOption(fd, level, name, new Uint8Array(words.buffer), new Uint8Array(length.buffer));
  return words;
}

export function ioctl(fd: number, request: number, argument: Uint8Array | number = 0): number {
  const type = typeof argument === 'number' ? 'unsigned long' : 'void *';
  return variadicIoctl(fd, request, type, argument);
}

/**
 * Closes a descriptor that came from libc, which `node:fs` would warn about on a worker thread.
 * Errors are ignored: Linux frees the descriptor whatever close returns.
 */
export function close(fd: number): void {
  rawClose(fd);
}

/** Waits for one `struct pollfd`, and returns whether it is ready. EINTR keeps the deadline. */
export function poll(entry: Uint8Array, timeoutMs: number): boolean {
  const deadline = performance.now() + timeoutMs;
  for (let left = timeoutMs; ; left = Math.max(0, Math.ceil(deadline - performance.now()))) {
    const count = rawPoll(entry, 1, left) as number;
    if (count !== -1) return count > 0;
    const errno = koffi.errno();
    if (errno !== EINTR) throw new OsError('poll', errno);
  }
}

export function mmap(
  address: bigint | null,
  length: number,
  prot: number,
  flags: number,
  fd: number,
  offset: number,
): bigint {
  const pointer = rawMmap(address, length, prot, flags, fd, offset) as bigint;
  if (pointer === MAP_FAILED) throw new OsError('mmap', koffi.errno());
  return pointer;
}

export function addressOf(bytes: Uint8Array): bigint {
  return koffi.address(bytes);
}

export const setAffinity = bind('int sched_setaffinity(int, size_t, void *)');

export function bytesAt(pointer: bigint, length: number): Uint8Array {
  return new Uint8Array(koffi.view(pointer, length));
}
