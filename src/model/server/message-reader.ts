import { viewOf } from '../../util/bytes.js';
import { peekWithoutFds, receiveWithFds } from '../../platform/os/unix-socket.js';
import { header } from '../../platform/layouts/vfio-user.js';
import { FramingError } from './errors.js';
import { MAX_DATA } from './requests.js';

const MAX_MESSAGE = 2 * MAX_DATA;
const MAX_FDS = 253;

/** Splits a client's bytes into messages. It reads many at once, to keep up with posted writes. */
export class MessageReader {
  /** The file descriptors sent with the first message. The caller that takes it must empty this. */
  readonly fds: number[] = [];
  readonly bytes = new Uint8Array(MAX_MESSAGE);
  readonly view = viewOf(this.bytes);

  readonly #fd: number;
  #start = 0;
  #end = 0;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Takes the next whole message. Returns its offset in `bytes`, valid until the next `fill`. */
  take(): number | undefined {
    const at = this.#start;
    const size = this.#nextSize();
    if (at + size > this.#end) return undefined;
    this.#start += size;
    return at;
  }

  /** Reads more when no whole message is left. Returns a byte count, 0 at EOF, or `WOULD_BLOCK`. */
  fill(): number {
    this.bytes.copyWithin(0, this.#start, this.#end);
    this.#end -= this.#start;
    this.#start = 0;
    // File descriptors arrive with the first byte of their message, and a long read would hide
    // which message that was. So read only one message at a time while any are waiting.
    const plain = peekWithoutFds(this.#fd);
    if (plain !== undefined && plain <= 0) return plain;
    const limit = plain === undefined ? this.#nextSize() : this.#end + plain;
    const count = receiveWithFds(this.#fd, this.bytes.subarray(this.#end, limit), this.fds);
    this.#end += Math.max(0, count);
    if (this.fds.length > MAX_FDS)
      throw new FramingError(`a message with ${this.fds.length} descriptors`);
    return count;
  }

  /** The size of the next message, or the size of a header if its header has not arrived yet. */
  #nextSize(): number {
    if (this.#end - this.#start < header.size) return header.size;
    const size = this.view.getUint32(this.#start + header.fields.size.offset, true);
    if (size < header.size || size > MAX_MESSAGE)
      throw new FramingError(`a message of ${size} bytes`);
    return size;
  }
}
