import { viewOf } from '../../util/bytes.js';
import type { GvnicError } from '../../util/errors.js';
import { badCapture, MAX_PACKET_BYTES } from './record.js';

const MIN_BUFFER = 16 * 1024;

/**
 * The unread bytes of a capture, contiguous however they arrived. Memory grows with what arrives,
 * never with what the file claims, and is never written twice, so packets can be views of it.
 */
export class Input {
  readonly name: string;
  littleEndian = true;
  /** The offset in the capture of the first unread byte. */
  position = 0;

  #bytes = new Uint8Array(0);
  #view = viewOf(this.#bytes);
  #start = 0;
  #end = 0;
  /** Bytes that were skipped before they arrived. */
  #owed = 0;

  constructor(name: string) {
    this.name = name;
  }

  get available(): number {
    return this.#end - this.#start;
  }

  push(chunk: Uint8Array): void {
    const unwanted = Math.min(this.#owed, chunk.length);
    const wanted = chunk.length - unwanted;
    this.#owed -= unwanted;
    if (this.#end + wanted > this.#bytes.length) {
      const unread = this.slice(0, this.available);
      // Doubling keeps a long packet that comes in tiny chunks from being copied over and over.
      this.#bytes = new Uint8Array(Math.max(MIN_BUFFER, 2 * unread.length + wanted));
      this.#view = viewOf(this.#bytes);
      this.#bytes.set(unread);
      this.#start = 0;
      this.#end = unread.length;
    }
    this.#bytes.set(chunk.subarray(unwanted), this.#end);
    this.#end += wanted;
  }

  /** Consumes bytes, including ones that have yet to arrive. */
  skip(length: number): void {
    const here = Math.min(length, this.available);
    this.#start += here;
    this.#owed += length - here;
    this.position += length;
  }

  // Offsets count from the first unread byte. Callers check `available` first.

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
    return new Uint8Array(this.#view.buffer, this.#start + offset, length);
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
}
