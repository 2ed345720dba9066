/** The size of a cache line in bytes, on x86-64 and most Arm cores. */
export const CACHE_LINE = 64;

/** A byte array and a DataView of the same memory, so that the packet path never creates a view. */
export interface Memory {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

/** A range of `length` bytes that starts at `offset` in `memory`. */
export interface ByteRange {
  memory: Memory;
  offset: number;
  length: number;
}

/** Like `instanceof Uint8Array`, but also accepts arrays from another realm (a test runner's). */
export function isBytes(value: unknown): value is Uint8Array {
  return (
    value instanceof Uint8Array ||
    (ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array')
  );
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function memoryOf(bytes: Uint8Array): Memory {
  return { bytes, view: viewOf(bytes) };
}

/**
 * Returns a view of descriptors as 32-bit words, which are little-endian on every supported CPU. V8
 * checks each object's type again after a store to a DataView, but not after one to a typed array.
 */
export function wordsOf({ buffer, byteOffset, length }: Uint8Array): Int32Array {
  return new Int32Array(buffer, byteOffset, length / 4);
}

export function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}

export function swap32(value: number): number {
  return (value << 24) | ((value & 0xff00) << 8) | ((value >>> 8) & 0xff00) | (value >>> 24);
}

export function swap16(value: number): number {
  return ((value & 0xff) << 8) | ((value >>> 8) & 0xff);
}

export function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

const fenceCell = new Int32Array(
  typeof SharedArrayBuffer === 'function' ? new SharedArrayBuffer(4) : new ArrayBuffer(4),
);

/** A browser does not report its CPU, so there `fence` uses the barrier that works on every CPU. */
const IS_X64 = globalThis.process?.arch === 'x64';

/**
 * A full memory barrier. On x86 the store compiles to `xchg`, which is enough. On arm64 the store
 * is `stlr`, which waits for earlier accesses, and the load is `ldar`, which waits for the `stlr`
 * and holds back later accesses. An atomic exchange would not do: it loads first and stores last.
 */
export function fence(): void {
  Atomics.store(fenceCell, 0, 0);
  if (!IS_X64) Atomics.load(fenceCell, 0);
}

/** The low `width` bytes of a value, as PCI carries them. */
export function toLittleEndian(value: number, width: number): Uint8Array {
  return Uint8Array.from({ length: width }, (_, index) => value >>> (8 * index));
}

export function fromLittleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

/** The value that a read of `width` bytes returns from a PCI device that has been removed. */
export function allOnes(width: number): number {
  return 2 ** (8 * width) - 1;
}
