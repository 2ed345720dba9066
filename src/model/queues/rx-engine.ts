import type { RxMetadata } from '../rx-metadata.js';
import type { WireFrame } from '../wire.js';
import { Engine, type EngineSite } from './engine.js';
import { BufferMemory } from './memory.js';

/** Packets between two reports to the driver, when they come without a pause. */
const REPORT_EVERY = 64;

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

  /** Returns false if the queue has no room for the whole frame. */
  receive(frame: WireFrame, metadata: RxMetadata): boolean {
    if (this.stopped) return false;
    try {
      if (!this.store(frame, metadata)) return false;
    } catch (error) {
      this.halt(error);
      return false;
    }
    if (++this.#unreported === REPORT_EVERY) this.flush();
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

  protected abstract store(frame: WireFrame, metadata: RxMetadata): boolean;
  /** Tells the driver of the frames that are stored. */
  protected abstract report(): void;

  readonly #report = (): void => this.report();
}
