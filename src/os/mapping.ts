import { closeSync, ftruncateSync } from 'node:fs';
import { bytesAt, memfdCreate, mmap, munmap } from './libc.js';

const PROT_READ = 0x1;
const PROT_WRITE = 0x2;
const MAP_SHARED = 0x01;
const MAP_PRIVATE = 0x02;
const MAP_FIXED = 0x10;
const MAP_ANONYMOUS = 0x20;
const MAP_NORESERVE = 0x4000;
const MFD_CLOEXEC = 0x1;

const addressRanges = new FinalizationRegistry<{ pointer: bigint; size: number }>(
  ({ pointer, size }) => munmap(pointer, size),
);

/** Part of a file, mapped shared. The descriptor may be closed once this exists. */
export class MappedMemory {
  readonly pointer: bigint;
  readonly bytes: Uint8Array;

  constructor(fd: number, offset: number, size: number, writable = true) {
    this.pointer = mmap(
      null,
      size,
      PROT_READ | (writable ? PROT_WRITE : 0),
      MAP_SHARED,
      fd,
      offset,
    );
    this.bytes = bytesAt(this.pointer, size);
  }

  /** For memory that nothing will touch again: a view of it would crash the process. */
  unmap(): void {
    munmap(this.pointer, this.bytes.length);
  }

  /**
   * For memory that an application may still have views of. The pages go at once, and blank ones
   * take their place until the last view is collected.
   */
  retire(): void {
    const { pointer, bytes } = this;
    const flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
    mmap(pointer, bytes.length, PROT_READ | PROT_WRITE, flags, -1, 0);
    addressRanges.register(bytes.buffer, { pointer, size: bytes.length });
  }
}

/** Lends `use` a descriptor of new, zeroed memory. */
export function withMemoryFile<T>(size: number, use: (fd: number) => T): T {
  const fd = memfdCreate('gvnic-dma', MFD_CLOEXEC);
  try {
    ftruncateSync(fd, size);
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
