const companions = new WeakMap<ArrayBufferLike, ArrayBuffer>();

/**
 * Makes this thread's garbage collector count a view of shared memory. That memory is freed only
 * once each thread has collected its views, and V8 does not count it, so a thread that allocates
 * little would never collect. An ArrayBuffer of the same size is counted, and is never touched.
 */
export function withGcPressure(bytes: Uint8Array): Uint8Array {
  companions.set(bytes.buffer, new ArrayBuffer(bytes.length));
  return bytes;
}
