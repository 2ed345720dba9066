// Memory copies for the packet path. The fastest method depends on length and on shared memory.
import type { Memory } from './bytes.js';

/** From this length up, a native copy is faster even though it must allocate a view. */
const MIN_NATIVE_COPY = 512;
/** From this length up, `Buffer.fill` beats the byte-by-byte copy of misaligned shared memory. */
const MIN_FILL_COPY = 256;

/** Node's `Buffer.fill`, which is a `memcpy` when the pattern is as long as the range to fill. */
// oxlint-disable-next-line typescript/unbound-method -- It takes any Uint8Array as `this`.
const fill = (globalThis.Buffer as typeof Buffer | undefined)?.prototype.fill as
  | ((this: Uint8Array, pattern: Uint8Array, start: number, end: number) => void)
  | undefined;

/** Does the same as `to.bytes.set(from, at)`, but is faster into misaligned shared memory. */
export function copyInto(to: Memory, at: number, from: Uint8Array): void {
  if (from.length >= MIN_FILL_COPY && isMisaligned(to, at, from.byteOffset) && isShared(to))
    copyMisaligned(to, at, from);
  else to.bytes.set(from, at);
}

/** Copies between two ranges, which must not overlap. A short copy allocates nothing. */
export function copyBytes(
  to: Memory,
  toOffset: number,
  from: Memory,
  fromOffset: number,
  length: number,
): void {
  if (length < MIN_NATIVE_COPY) copyShort(to.view, toOffset, from.view, fromOffset, length);
  else copyNative(to, toOffset, from, fromOffset, length);
}

function copyNative(to: Memory, at: number, from: Memory, offset: number, length: number): void {
  const bytes = viewOfRange(from, offset, length);
  if (isMisaligned(to, at, from.view.byteOffset + offset) && (isShared(to) || isShared(from)))
    copyMisaligned(to, at, bytes);
  else to.bytes.set(bytes, at);
}

/** Avoids `set`, which in V8 copies shared memory byte by byte unless both sides align alike. */
function copyMisaligned({ bytes }: Memory, at: number, from: Uint8Array): void {
  if (fill === undefined) bytes.set(from, at);
  else fill.call(bytes, from, at, at + from.length);
}

/** Reads `view.byteOffset`, because Node 20 takes 15 ns for `bytes.byteOffset`. */
function isMisaligned(to: Memory, at: number, fromByteOffset: number): boolean {
  return (((to.view.byteOffset + at) ^ fromByteOffset) & 7) !== 0;
}

/** Reads `view.buffer` because that getter is several times faster than `bytes.buffer`. */
function isShared({ view }: Memory): boolean {
  return !(view.buffer instanceof ArrayBuffer);
}

/**
 * Copies 32 bytes per iteration, because V8 checks both views again on every iteration. The last 32
 * bytes may overlap bytes that were already copied.
 */
function copyShort(
  to: DataView,
  toOffset: number,
  from: DataView,
  fromOffset: number,
  length: number,
): void {
  const last = length - 32;
  if (last < 0) return copyWords(to, toOffset, from, fromOffset, length);
  for (let done = 0; ; done = Math.min(done + 32, last)) {
    const source = (fromOffset + done) | 0;
    const target = (toOffset + done) | 0;
    const a = from.getFloat64(source, true);
    const b = from.getFloat64(source + 8, true);
    const c = from.getFloat64(source + 16, true);
    const d = from.getFloat64(source + 24, true);
    // A double preserves any eight bytes exactly, unless they encode a NaN.
    if (Number.isNaN(a + b + (c + d))) copyWords(to, target, from, source, 32);
    else {
      to.setFloat64(target, a, true);
      to.setFloat64(target + 8, b, true);
      to.setFloat64(target + 16, c, true);
      to.setFloat64(target + 24, d, true);
    }
    if (done === last) return;
  }
}

function copyWords(
  to: DataView,
  toOffset: number,
  from: DataView,
  fromOffset: number,
  length: number,
): void {
  let done = 0;
  for (; done + 4 <= length; done += 4)
    to.setInt32(toOffset + done, from.getInt32(fromOffset + done, true), true);
  for (; done < length; done++) to.setUint8(toOffset + done, from.getUint8(fromOffset + done));
}

/** Returns a view of a range. This is cheaper than `subarray`, which checks for a subclass. */
function viewOfRange({ bytes, view }: Memory, offset: number, length: number): Uint8Array {
  if (offset === 0 && length === bytes.length) return bytes;
  if (offset < 0 || offset + length > bytes.length)
    throw new RangeError('A copy is out of bounds.');
  return new Uint8Array(view.buffer, view.byteOffset + offset, length);
}
