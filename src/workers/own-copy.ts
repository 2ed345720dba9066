import { isBytes } from '../util/bytes.js';

/**
 * Returns a copy of a packet or a Uint8Array whose bytes have a buffer of their own. Call it before
 * you pass a packet to `postMessage`, which would otherwise copy the whole 32 KiB buffer that
 * packets share.
 *
 * `values$` and `workers.send` do this for you if the value is a packet, a Uint8Array, or an array
 * of them.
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
