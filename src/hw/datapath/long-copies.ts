// The driver's own copies of TSO frames. A new buffer for each would cost more than sending it does:
// it has to be zeroed, and V8 answers so much outside memory with one full collection after another.

/** Shorter frames are cut from a slab. */
const SHORTEST = 16 * 1024;
const LONGEST = 64 * 1024;
const MAX_SPARE = 16;

const ours = new WeakSet<ArrayBufferLike>();
const spare: ArrayBufferLike[] = [];

export function isLong({ length }: Uint8Array): boolean {
  return length > SHORTEST && length <= LONGEST;
}

export function copyLong(frame: Uint8Array): Uint8Array {
  const buffer = spare.pop() ?? new ArrayBuffer(LONGEST);
  ours.add(buffer);
  const copy = new Uint8Array(buffer, 0, frame.length);
  copy.set(frame);
  return copy;
}

/** For bytes that will not be read again, whoever made them. */
export function recycle(bytes: Uint8Array): void {
  if (isLong(bytes) && ours.delete(bytes.buffer) && spare.length < MAX_SPARE)
    spare.push(bytes.buffer);
}
