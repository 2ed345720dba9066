import { memoryOf, type ByteRange } from '../../util/bytes.js';
import type { GvnicError } from '../../util/errors.js';
import { badCapture, MAX_PACKET_BYTES } from './record.js';

const MIN_BUFFER = 16 * 1024;

/**
 * Holds the unread bytes of a capture contiguously. The buffer grows as bytes arrive, never by a
 * length that the file claims. A buffer is reused only if no view of it was given out, so the
 * caller may keep a view for ever.
 */
export class CaptureBuffer {
  readonly name: string;
  littleEndian = true;
  /** The offset in the capture of the first unread byte. */
  position = 0;

  #memory = memoryOf(new Uint8Array(0));
  #view = this.#memory.view;
  #hasViews = false;
  #start = 0;
  #end = 0;
  /** The number of bytes that `skip` consumed before they arrived. `push` discards them. */
  #pendingSkip = 0;

  constructor(name: string) {
    this.name = name;
  }

  get available(): number {
    return this.#end - this.#start;
  }

  push(chunk: Uint8Array): void {
    const unwanted = Math.min(this.#pendingSkip, chunk.length);
    const wanted = chunk.length - unwanted;
    this.#pendingSkip -= unwanted;
    if (this.#end + wanted > this.#memory.bytes.length) this.#makeRoom(wanted);
    this.#memory.bytes.set(chunk.subarray(unwanted), this.#end);
    this.#end += wanted;
  }

  /** Consumes bytes, including ones that have yet to arrive. */
  skip(length: number): void {
    const here = Math.min(length, this.available);
    this.#start += here;
    this.#pendingSkip += length - here;
    this.position += length;
  }

  // In the methods below, offsets count from the first unread byte. Check `available` first.

  uint8(offset: number): number {
    return this.#view.getUint8(this.#start + offset);
  }

  uint16(offset: number): number {
    return this.#view.getUint16(this.#start + offset, this.littleEndian);
  }

  uint32(offset: number, littleEndian = this.littleEndian): number {
    return this.#view.getUint32(this.#start + offset, littleEndian);
  }

  int64(offset: number): bigint {
    return this.#view.getBigInt64(this.#start + offset, this.littleEndian);
  }

  slice(offset: number, length: number): Uint8Array {
    return this.keep({ offset: this.#start + offset, length });
  }

  /** Like `slice`, but points `range` at the bytes, which are valid until the next `push`. */
  pointAt(offset: number, length: number, range: ByteRange): void {
    // V8 makes a call for each store of a new object into an old one, so skip it when possible.
    if (range.memory !== this.#memory) range.memory = this.#memory;
    range.offset = this.#start + offset;
    range.length = length;
  }

  /** Returns a view of a range from `pointAt`. The view stays valid after later pushes. */
  keep({ offset, length }: Omit<ByteRange, 'memory'>): Uint8Array {
    this.#hasViews = true;
    return new Uint8Array(this.#view.buffer, offset, length);
  }

  checkPacketLength(length: number): void {
    if (length <= MAX_PACKET_BYTES) return;
    throw this.damaged(
      `a packet claims a length of ${length} bytes, and the limit is ${MAX_PACKET_BYTES}`,
    );
  }

  damaged(what: string): GvnicError {
    return badCapture(
      this.name,
      `is damaged at byte ${this.position}: ${what}. A tool such as pcapfix may repair it.`,
    );
  }

  /** Moves the unread bytes to the start of a buffer that has room for `wanted` more. */
  #makeRoom(wanted: number): void {
    const unread = this.#memory.bytes.subarray(this.#start, this.#end);
    // Doubling keeps a long packet that comes in tiny chunks from being copied over and over.
    const size = Math.max(MIN_BUFFER, 2 * unread.length + wanted);
    if (this.#hasViews || size > this.#memory.bytes.length) {
      this.#memory = memoryOf(new Uint8Array(size));
      this.#view = this.#memory.view;
      this.#hasViews = false;
    }
    this.#memory.bytes.set(unread);
    this.#start = 0;
    this.#end = unread.length;
  }
}
