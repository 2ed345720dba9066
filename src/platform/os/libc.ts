// The C library, through koffi. Numbers and layouts in this folder hold on x86-64 and arm64 Linux.
import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';
import { GvnicError } from '../../util/errors.js';

/** A system call failed. */
export class OsError extends GvnicError {
  override readonly name: string = 'OsError';
  /** Such as `ENOENT`. */
  readonly errno: string;

  constructor(call: string, errno: number) {
    super('io', `${call} failed with ${errnoName(errno)}.`);
    this.errno = errnoName(errno);
  }
}

/** Node builds this anew at each call, and a TAP that is down fails once for each frame. */
const systemErrors = getSystemErrorMap();

/** Node has no name for some, such as the EBADFD of a TAP that was deleted. */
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
export const O_NONBLOCK = 0o4000;
export const O_CLOEXEC = 0o2000000;

type Argument = number | bigint | string | Uint8Array | null;
const library = koffi.load(null);
const { EINTR, EAGAIN } = koffi.os.errno;
const EBADFD = 77;

/** Binds a function that returns -1 on failure. It retries on EINTR, and throws `OsError`. */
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
export const munmap = bind('int munmap(void *address, size_t length)');
export const mlock = bind('int mlock(const void *address, size_t length)');
export const setns = bind('int setns(int fd, int type)');
export const pageSize = bind('int getpagesize()');

// These return WOULD_BLOCK for EAGAIN.
export const connect = bind('int connect(int fd, const void *address, uint32_t length)', true);
export const accept = bind('int accept4(int fd, void *address, void *length, int flags)', true);
export const flock = bind('int flock(int fd, int operation)', true);
export const read = bind('long read(int fd, void *buffer, size_t length)', true);
export const write = bind('long write(int fd, const void *buffer, size_t length)', true);
export const sendmsg = bind('long sendmsg(int fd, const void *message, int flags)', true);
export const recvmsg = bind('long recvmsg(int fd, void *message, int flags)', true);

const writev = bind('long writev(int fd, const void *vectors, int count)', true);
/** Two of `struct iovec`. Not in V8's heap, where small arrays live and move. */
const vectors = new BigUint64Array(new ArrayBuffer(32));
const vectorBytes = new Uint8Array(vectors.buffer);

/** Writes `length` bytes of `first` and all of `second` in one call. */
export function writeTwo(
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

export function ioctl(fd: number, request: number, argument: Uint8Array | number = 0): number {
  return variadicIoctl(
    fd,
    request,
    typeof argument === 'number' ? 'unsigned long' : 'void *',
    argument,
  );
}

/**
 * For descriptors from this file, which on a worker thread `node:fs` would warn of. Linux frees the
 * descriptor whatever it returns, so there is nothing to retry.
 */
export function close(fd: number): void {
  rawClose(fd);
}

/** Whether one `struct pollfd` became ready. Signals do not start the time again. */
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

/** Cheaper than a view, for memory that is read once. */
export const copyMemory: (to: number, from: bigint, length: number) => void = library.func(
  'void memcpy(uintptr_t to, uintptr_t from, size_t length)',
);

export function bytesAt(pointer: bigint, length: number): Uint8Array {
  return new Uint8Array(koffi.view(pointer, length));
}
