import { isBytes } from '../util/bytes.js';

/**
 * A packet, or bytes, in a buffer of their own. Packets share 32 KiB buffers, and `postMessage`
 * copies the whole of one for each. A packet that is passed on through `values$` needs no such care.
 */
export function ownCopy<T extends Uint8Array | { readonly data: Uint8Array }>(value: T): T {
  if (isBytes(value)) return new Uint8Array(value) as T;
  return Object.assign({}, value, { data: new Uint8Array(value.data) });
}

/** Applies `ownCopy` to bytes and packets, also in an array, and leaves other values as they are. */
export function withOwnCopies(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withOwnCopies);
  const bytes = isBytes(value) ? value : (value as { data?: unknown } | null)?.data;
  const shares = isBytes(bytes) && bytes.length < bytes.buffer.byteLength;
  return shares ? ownCopy(value as Uint8Array) : value;
}
