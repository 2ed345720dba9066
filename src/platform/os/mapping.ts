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

const unmapOnCollect = new FinalizationRegistry<{ pointer: bigint; size: number }>(
  ({ pointer, size }) => munmap(pointer, size),
);

/** A shared mapping of part of a file. The descriptor may be closed once the mapping exists. */
export class MappedMemory {
  readonly pointer: bigint;
  readonly bytes: Uint8Array;
  /** The actual mapping, in whole pages. `bytes` may cover only part of it. */
  readonly #mapping: { pointer: bigint; size: number };

  constructor(fd: number, offset: number, size: number, writable = true) {
    // On hugetlbfs, the file's block size is the hugepage size, and mappings must align to it.
    const page = Math.max(pageSize(), fstatSync(fd).blksize);
    const skipped = offset % page;
    const length = roundUp(skipped + size, page);
    const access = PROT_READ | (writable ? PROT_WRITE : 0);
    this.#mapping = {
      pointer: mmap(null, length, access, MAP_SHARED, fd, offset - skipped),
      size: length,
    };
    this.pointer = this.#mapping.pointer + BigInt(skipped);
    this.bytes = bytesAt(this.pointer, size);
  }

  /** Unmaps at once. Using any view of the memory afterwards would crash the process. */
  unmap(): void {
    munmap(this.#mapping.pointer, this.#mapping.size);
  }

  /**
   * Releases memory that the application may still have views of. The pages are replaced at once by
   * blank ones, which are unmapped when the last view is garbage-collected.
   */
  retire(): void {
    const { pointer, size } = this.#mapping;
    const flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
    mmap(pointer, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    unmapOnCollect.register(this.bytes.buffer, this.#mapping);
  }
}

/** Calls `use` with a new, zeroed memfd of `size` bytes, and closes the descriptor afterwards. */
export function withMemoryFile<T>(size: number, use: (fd: number) => T): T {
  const fd = memfdCreate('gvnic-dma', MFD_CLOEXEC);
  try {
    ftruncateSync(fd, size);
    return use(fd);
  } finally {
    close(fd);
  }
}
