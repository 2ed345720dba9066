/** The same memory seen two ways, so that hot code never has to make a view. */
export interface Memory {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function memoryOf(bytes: Uint8Array): Memory {
  return { bytes, view: viewOf(bytes) };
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

/** Copies with no allocation, which `set` cannot do from the middle of an array. */
export function copyBytes(
  to: DataView,
  toOffset: number,
  from: DataView,
  fromOffset: number,
  length: number,
): void {
  let done = 0;
  for (; done + 16 <= length; done += 16) {
    const source = fromOffset + done;
    const target = toOffset + done;
    to.setInt32(target, from.getInt32(source, true), true);
    to.setInt32(target + 4, from.getInt32(source + 4, true), true);
    to.setInt32(target + 8, from.getInt32(source + 8, true), true);
    to.setInt32(target + 12, from.getInt32(source + 12, true), true);
  }
  for (; done < length; done++) to.setUint8(toOffset + done, from.getUint8(fromOffset + done));
}

const fenceCell = new Int32Array(
  typeof SharedArrayBuffer === 'function' ? new SharedArrayBuffer(4) : new ArrayBuffer(4),
);

/** Keeps memory accesses on their side of this call. An atomic exchange is JavaScript's barrier. */
export function fence(): void {
  Atomics.exchange(fenceCell, 0, 0);
}

/** The low `width` bytes of a value, as PCI carries them. */
export function toLittleEndian(value: number, width: number): Uint8Array {
  return Uint8Array.from({ length: width }, (_, index) => value >>> (8 * index));
}

export function fromLittleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}

/** What a read of a PCI device that is gone returns. */
export function allOnes(width: number): number {
  return 2 ** (8 * width) - 1;
}
