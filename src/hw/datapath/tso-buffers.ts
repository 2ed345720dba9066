// A pool of buffers for the driver's copies of TSO frames. Allocating one per frame costs more than
// the send: it must be zeroed, and so much off-heap memory makes V8 run repeated full collections.

/** Frames of up to this length are copied into a `Slab` instead. */
const MAX_SLAB_FRAME = 16 * 1024;
const TSO_BUFFER_BYTES = 64 * 1024;
const MAX_FREE_BUFFERS = 16;

const buffersInUse = new WeakSet<ArrayBufferLike>();
const freeBuffers: ArrayBufferLike[] = [];

export function fitsTsoBuffer({ length }: Uint8Array): boolean {
  return length > MAX_SLAB_FRAME && length <= TSO_BUFFER_BYTES;
}

export function copyToTsoBuffer(frame: Uint8Array): Uint8Array {
  const buffer = freeBuffers.pop() ?? new ArrayBuffer(TSO_BUFFER_BYTES);
  buffersInUse.add(buffer);
  const copy = new Uint8Array(buffer, 0, frame.length);
  copy.set(frame);
  return copy;
}

/** Call this when `bytes` will not be read again. Buffers from outside this pool are ignored. */
export function recycleTsoBuffer(bytes: Uint8Array): void {
  if (
    fitsTsoBuffer(bytes) &&
    buffersInUse.delete(bytes.buffer) &&
    freeBuffers.length < MAX_FREE_BUFFERS
  )
    freeBuffers.push(bytes.buffer);
}
