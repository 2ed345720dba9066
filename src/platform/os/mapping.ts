import { fstatSync, ftruncateSync } from 'node:fs';
import { roundUp } from '../../util/bytes.js';
import { bytesAt, close, memfdCreate, mmap, munmap, pageSize } from './libc.js';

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
  /** What is really mapped: whole pages, which `bytes` may be only a part of. */
  readonly #whole: { pointer: bigint; size: number };

  constructor(fd: number, offset: number, size: number, writable = true) {
    // On hugetlbfs a block is a hugepage.
    const page = Math.max(pageSize(), fstatSync(fd).blksize);
    const skipped = offset % page;
    const length = roundUp(skipped + size, page);
    const access = PROT_READ | (writable ? PROT_WRITE : 0);
    this.#whole = {
      pointer: mmap(null, length, access, MAP_SHARED, fd, offset - skipped),
      size: length,
    };
    this.pointer = this.#whole.pointer + BigInt(skipped);
    this.bytes = bytesAt(this.pointer, size);
  }

  /** For memory that nothing will touch again: a view of it would crash the process. */
  unmap(): void {
    munmap(this.#whole.pointer, this.#whole.size);
  }

  /**
   * For memory that an application may still have views of. The pages go at once, and blank ones
   * take their place until the last view is collected.
   */
  retire(): void {
    const { pointer, size } = this.#whole;
    const flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
    mmap(pointer, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    addressRanges.register(this.bytes.buffer, this.#whole);
  }
}

/** Lends `use` a descriptor of new, zeroed memory. */
export function withMemoryFile<T>(size: number, use: (fd: number) => T): T {
  const fd = memfdCreate('gvnic-dma', MFD_CLOEXEC);
  try {
    ftruncateSync(fd, size);
    return use(fd);
  } finally {
    close(fd);
  }
}
