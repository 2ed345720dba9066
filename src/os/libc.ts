// The C library, through koffi. Numbers and layouts in this folder hold on x86-64 and arm64 Linux.
import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';
import { GvnicError } from '../base/errors.js';

/** A system call failed. */
export class OsError extends GvnicError {
  override readonly name: string = 'OsError';
  /** Such as `ENOENT`. */
  readonly errno: string;

  constructor(call: string, errno: number) {
    super('io', `${call} failed with ${getSystemErrorName(-errno)}.`);
    this.errno = getSystemErrorName(-errno);
  }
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
export const pageSize = bind('int getpagesize()');
export const poll = bind('int poll(void *fds, unsigned long count, int timeout)');

// These return WOULD_BLOCK for EAGAIN.
export const connect = bind('int connect(int fd, const void *address, uint32_t length)', true);
export const accept = bind('int accept4(int fd, void *address, void *length, int flags)', true);
export const flock = bind('int flock(int fd, int operation)', true);
export const read = bind('long read(int fd, void *buffer, size_t length)', true);
export const write = bind('long write(int fd, const void *buffer, size_t length)', true);
export const sendmsg = bind('long sendmsg(int fd, const void *message, int flags)', true);
export const recvmsg = bind('long recvmsg(int fd, void *message, int flags)', true);

const variadicIoctl = bind('int ioctl(int fd, unsigned long request, ...)');
const variadicFcntl = bind('int fcntl(int fd, int command, ...)');
const rawMmap = library.func(
  'void *mmap(void *address, size_t length, int prot, int flags, int fd, int64_t offset)',
);
const MAP_FAILED = 2n ** 64n - 1n;
const F_SETFL = 4;

export function ioctl(fd: number, request: number, argument: Uint8Array | number = 0): number {
  return variadicIoctl(
    fd,
    request,
    typeof argument === 'number' ? 'unsigned long' : 'void *',
    argument,
  );
}

export function setNonBlocking(fd: number): void {
  variadicFcntl(fd, F_SETFL, 'int', O_NONBLOCK);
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

export function bytesAt(pointer: bigint, length: number): Uint8Array {
  return new Uint8Array(koffi.view(pointer, length));
}
