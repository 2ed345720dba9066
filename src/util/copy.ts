// Copies on the packet path. What is quickest depends on the length, and on whether memory is shared.
import type { Memory } from './bytes.js';

/** From here on, a native copy makes up for the view that it needs. */
const LONG_COPY = 512;
/** From here on, `fill` beats a copy byte by byte. */
const LONG_MISALIGNED = 256;

/** Node's, which is a `memcpy` when the pattern is as long as the range. */
// oxlint-disable-next-line typescript/unbound-method -- It takes any Uint8Array as `this`.
const fill = (globalThis.Buffer as typeof Buffer | undefined)?.prototype.fill as
  | ((this: Uint8Array, pattern: Uint8Array, start: number, end: number) => void)
  | undefined;

/** As `to.bytes.set(from, at)`. */
export function copyInto(to: Memory, at: number, from: Uint8Array): void {
  if (from.length >= LONG_MISALIGNED && isMisaligned(to, at, from) && isShared(to))
    copyMisaligned(to, at, from);
  else to.bytes.set(from, at);
}

/** Between ranges that do not overlap. A short copy allocates nothing. */
export function copyBytes(
  to: Memory,
  toOffset: number,
  from: Memory,
  fromOffset: number,
  length: number,
): void {
  if (length < LONG_COPY) copyShort(to.view, toOffset, from.view, fromOffset, length);
  else copyLong(to, toOffset, from, bytesIn(from, fromOffset, length));
}

function copyLong(to: Memory, at: number, from: Memory, bytes: Uint8Array): void {
  if (isMisaligned(to, at, bytes) && (isShared(to) || isShared(from)))
    copyMisaligned(to, at, bytes);
  else to.bytes.set(bytes, at);
}

/** In shared memory, V8's `set` copies words between equal alignments, and else byte by byte. */
function copyMisaligned({ bytes }: Memory, at: number, from: Uint8Array): void {
  if (fill === undefined) bytes.set(from, at);
  else fill.call(bytes, from, at, at + from.length);
}

function isMisaligned(to: Memory, at: number, from: Uint8Array): boolean {
  return (((to.bytes.byteOffset + at) ^ from.byteOffset) & 7) !== 0;
}

/** A DataView gives its buffer several times as quickly as a typed array does. */
function isShared({ view }: Memory): boolean {
  return !(view.buffer instanceof ArrayBuffer);
}

/** V8 checks both views again at each turn of a loop, so a turn does 32 bytes. The last may overlap. */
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
    // A double carries any eight bytes exactly, unless they spell a NaN.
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

/** Cheaper than `subarray`, which looks for a subclass. */
function bytesIn({ bytes, view }: Memory, offset: number, length: number): Uint8Array {
  if (offset === 0 && length === bytes.length) return bytes;
  if (offset < 0 || offset + length > bytes.length)
    throw new RangeError('A copy is out of bounds.');
  return new Uint8Array(view.buffer, bytes.byteOffset + offset, length);
}
