import { GvnicError } from '../base/errors.js';
import { NO_ROOM, type TxRing } from '../hw/rings.js';
import { maxFrameLength } from '../packet/ethernet.js';
import { badLength, frameProblem, invalidFrame, MIN_FRAME_LENGTH } from './frames.js';

/** Frames written straight into the device's buffers. It is valid during its callback only. */
export interface TxBurst {
  /** The memory that `add` hands out parts of. It is not cleared between frames. */
  readonly bytes: Uint8Array;
  /** The same memory as `bytes`. */
  readonly view: DataView;
  /** Adds a frame and returns the offset to write it at, or -1 if the queue has no credit. */
  add(length: number): number;
  /** Adds a copy of a frame. Returns false if the queue has no credit. */
  push(frame: Uint8Array): boolean;
}

export class BurstWriter implements TxBurst {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly #ring: TxRing;
  readonly #mtu: number;
  /** 0 once the burst has ended, so that one comparison checks length and validity. */
  #maxLength: number;

  constructor(ring: TxRing, mtu: number) {
    this.bytes = ring.memory.bytes;
    this.view = ring.memory.view;
    this.#ring = ring;
    this.#mtu = mtu;
    this.#maxLength = maxFrameLength(mtu);
  }

  add(length: number): number {
    if (length >= MIN_FRAME_LENGTH && length <= this.#maxLength && (length | 0) === length) {
      return this.#ring.reserve(length, undefined);
    }
    if (this.#maxLength > 0) throw badLength(length, this.#mtu);
    throw new GvnicError(
      'burst-expired',
      'This burst has been sent. Add frames during its callback.',
    );
  }

  push(bytes: Uint8Array): boolean {
    if (!(bytes instanceof Uint8Array))
      throw invalidFrame('A frame in a burst must be a Uint8Array.');
    if (frameProblem(bytes, this.#mtu)) throw badLength(bytes.length, this.#mtu);
    const offset = this.add(bytes.length);
    if (offset === NO_ROOM) return false;
    this.bytes.set(bytes, offset);
    return true;
  }

  static end(writer: BurstWriter): void {
    writer.#maxLength = 0;
  }
}
