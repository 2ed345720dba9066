import { isBytes } from '../../util/bytes.js';
import { invalidOption } from '../../util/checks.js';
import type { Port } from '../../model/port.js';
import { wireFrameOf } from '../../model/wire.js';
import { frameBytesOf, type FrameLike } from '../../packet/headers.js';

/** Feeds the script's frames to the model's port, and waits whenever the device has no room. */
export class Arrivals {
  /** The number of `arrive` calls that have not finished. */
  pending = 0;
  readonly #port: Port;
  readonly #roomWaiters: (() => void)[] = [];
  #ended = false;

  constructor(port: Port) {
    this.#port = port;
    port.onRoom = () => this.#wake();
  }

  async arrive(frames: Iterable<FrameLike> | AsyncIterable<FrameLike>): Promise<void> {
    const isIterable = Symbol.iterator in Object(frames) || Symbol.asyncIterator in Object(frames);
    if (!isIterable || isBytes(frames))
      throw invalidOption("arrive's frames", typeof frames, 'a list of frames, or a capture');
    this.pending++;
    try {
      for await (const frame of frames) {
        const offered = wireFrameOf(frameBytesOf(frame));
        while (!this.#ended && !this.#port.offerWhenReady(offered))
          await new Promise<void>((resolve) => this.#roomWaiters.push(resolve));
        if (this.#ended) return;
      }
    } finally {
      this.pending--;
    }
  }

  /** Drops the frames that still wait. Call this when the NIC has closed or failed. */
  end(): void {
    this.#ended = true;
    this.#wake();
  }

  #wake(): void {
    for (const wake of this.#roomWaiters.splice(0)) wake();
  }
}
