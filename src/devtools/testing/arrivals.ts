import { isBytes } from '../../util/bytes.js';
import { invalidOption } from '../../util/checks.js';
import type { Port } from '../../model/port.js';
import { wireFrameOf } from '../../model/wire.js';
import { bytesOf, type FrameLike } from '../../packet/headers.js';

/** Frames from the script that wait at the wire until the device takes them. */
export class Arrivals {
  /** Calls of `arrive` that have not finished. */
  pending = 0;
  readonly #port: Port;
  readonly #sleepers: (() => void)[] = [];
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
        const offered = wireFrameOf(bytesOf(frame));
        while (!this.#ended && !this.#port.offerWhenReady(offered))
          await new Promise<void>((resolve) => this.#sleepers.push(resolve));
        if (this.#ended) return;
      }
    } finally {
      this.pending--;
    }
  }

  /** The NIC has closed or failed. */
  end(): void {
    this.#ended = true;
    this.#wake();
  }

  #wake(): void {
    for (const wake of this.#sleepers.splice(0)) wake();
  }
}
