import { memoryOf, type ByteRange } from '../../util/bytes.js';
import { RxMetadata } from '../rx-metadata.js';
import type { WireFrame } from '../wire.js';
import { QueueEngine, type QueueSetup } from './engine.js';
import { BufferMemory } from './memory.js';

/** The most packets that are stored before they are reported to the driver. */
const REPORT_EVERY = 64;

const NO_MEMORY = memoryOf(new Uint8Array(0));

/** The state of one frame as its burst goes through the receive stages. Entries are reused. */
export class RxBurstEntry {
  readonly metadata = new RxMetadata();
  /** The RX buffer that the frame will be copied into. */
  readonly buffer: ByteRange = { memory: NO_MEMORY, offset: 0, length: 0 };
  bufferId = 0;
  frame: WireFrame = this.buffer;
  /** The queue that steering chose, or undefined if there is no such queue. */
  queue: RxEngine | undefined;
}

/** Puts frames into an RX queue's buffers. Subclasses handle the descriptor formats. */
export abstract class RxEngine extends QueueEngine {
  noBufferDrops = 0;
  oversizeDrops = 0;
  protected readonly buffers: BufferMemory;
  protected readonly bufferSize: number;
  #unreported = 0;

  constructor(setup: QueueSetup, bufferSize: number) {
    super(setup);
    this.buffers = new BufferMemory(setup.context.space, 'write', setup.addressing);
    this.bufferSize = bufferSize;
  }

  /** An upper bound on the frames that are stored but not yet visible to the driver. */
  get unpublished(): number {
    return this.#unreported;
  }

  /** The length of the longest RSC packet that the queue could take now, or 0 without RSC. */
  get maxRscLength(): number {
    return 0;
  }

  /** The fast path: takes one buffer for a simple frame. If this returns false, use `receive`. */
  reserve(arrival: RxBurstEntry): boolean {
    if (this.stopped || this.setup.context.faults.armed) return false;
    try {
      return this.takeBuffer(arrival.frame.length, arrival);
    } catch (error) {
      this.halt(error);
      return false;
    }
  }

  /** Writes the completion for a reserved frame. Call it in order, after the frame is copied. */
  complete(arrival: RxBurstEntry): void {
    if (this.stopped) return;
    try {
      this.writeCompletion(arrival);
    } catch (error) {
      return this.halt(error);
    }
    if (++this.#unreported >= REPORT_EVERY) this.flush();
  }

  /** The slow path: stores and completes a packet made of `frames` frames. False means no room. */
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

  protected abstract takeBuffer(length: number, arrival: RxBurstEntry): boolean;
  protected abstract writeCompletion(arrival: RxBurstEntry): void;
  protected abstract store(frame: WireFrame, metadata: RxMetadata): boolean;
  /** Makes the stored frames visible to the driver. */
  protected abstract report(): void;

  readonly #report = (): void => this.report();
}
