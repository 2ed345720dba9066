import { copyBytes, type Memory } from './bytes.js';

const SLAB_BYTES = 32 * 1024;
/** Up to here a loop beats making a view of the source for a native copy. */
const SHORT_COPY = 128;

let buffer = new ArrayBuffer(0);
let view = new DataView(buffer);
let used = 0;

/** Zeroed bytes that are never reused, cut from a larger buffer: one each would cost far more. */
export function carve(length: number): Uint8Array {
  if (length > SLAB_BYTES / 2) return new Uint8Array(length);
  // `byteLength` falls to 0 if an application transfers a packet's buffer away.
  if (used + length > buffer.byteLength) {
    buffer = new ArrayBuffer(SLAB_BYTES);
    view = new DataView(buffer);
    used = 0;
  }
  const bytes = new Uint8Array(buffer, used, length);
  used += (length + 7) & ~7;
  return bytes;
}

export function ownedCopy(bytes: Uint8Array): Uint8Array {
  const copy = carve(bytes.length);
  copy.set(bytes);
  return copy;
}

export function ownedCopyOfRange(memory: Memory, offset: number, length: number): Uint8Array {
  const at = used;
  if (length > SHORT_COPY || at + length > buffer.byteLength) {
    return ownedCopy(memory.bytes.subarray(offset, offset + length));
  }
  copyBytes(view, at, memory.view, offset, length);
  return carve(length);
}
