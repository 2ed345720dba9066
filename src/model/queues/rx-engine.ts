import { memoryOf, type Span } from '../../util/bytes.js';
import { RxMetadata } from '../rx-metadata.js';
import type { WireFrame } from '../wire.js';
import { Engine, type EngineSite } from './engine.js';
import { BufferMemory } from './memory.js';

/** Packets between two reports to the driver, when they come without a pause. */
const REPORT_EVERY = 64;

const NO_MEMORY = memoryOf(new Uint8Array(0));

/** One frame of a burst, between the stages. Filled in place. */
export class Arrival {
  readonly metadata = new RxMetadata();
  /** Where it is to be copied. */
  readonly buffer: Span = { memory: NO_MEMORY, offset: 0, length: 0 };
  bufferId = 0;
  frame: WireFrame = this.buffer;
  /** Absent if it was steered to none. */
  queue: RxEngine | undefined;
}

/** Puts frames into an RX queue's buffers. Subclasses know the descriptors. */
export abstract class RxEngine extends Engine {
  noBufferDrops = 0;
  oversizeDrops = 0;
  protected readonly buffers: BufferMemory;
  protected readonly bufferSize: number;
  #unreported = 0;

  constructor(site: EngineSite, bufferSize: number) {
    super(site);
    this.buffers = new BufferMemory(site.context.space, 'write', site.addressing);
    this.bufferSize = bufferSize;
  }

  /** No fewer than the frames that are stored, and that the driver cannot see yet. */
  get unpublished(): number {
    return this.#unreported;
  }

  /** The longest packet of merged segments that it could take now. */
  get mergedRoom(): number {
    return 0;
  }

  /** Takes a buffer for a frame that needs one, and nothing else. For any other, use `receive`. */
  reserve(arrival: Arrival): boolean {
    if (this.stopped || this.site.context.faults.armed) return false;
    try {
      return this.takeBuffer(arrival.frame.length, arrival);
    } catch (error) {
      this.halt(error);
      return false;
    }
  }

  /** For each frame that was reserved for, in turn, once it is in its buffer. */
  complete(arrival: Arrival): void {
    if (this.stopped) return;
    try {
      this.describe(arrival);
    } catch (error) {
      return this.halt(error);
    }
    if (++this.#unreported >= REPORT_EVERY) this.flush();
  }

  /** All of that at once, for a packet of so many frames. Returns false if there is no room for it. */
  receive(packet: WireFrame, metadata: RxMetadata, frames: number): boolean {
    if (this.stopped) return false;
    try {
      if (!this.store(packet, metadata)) return false;
    } catch (error) {
      this.halt(error);
      return false;
    }
    if ((this.#unreported += frames) >= REPORT_EVERY) this.flush();
    return true;
  }

  flush(): void {
    if (this.#unreported === 0) return;
    this.#unreported = 0;
    this.guarded(this.#report);
  }

  override destroy(): void {
    this.flush();
    super.destroy();
  }

  protected abstract takeBuffer(length: number, arrival: Arrival): boolean;
  protected abstract describe(arrival: Arrival): void;
  protected abstract store(frame: WireFrame, metadata: RxMetadata): boolean;
  /** Tells the driver of the frames that are stored. */
  protected abstract report(): void;

  readonly #report = (): void => this.report();
}
