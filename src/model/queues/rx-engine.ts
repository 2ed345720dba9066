import type { Memory } from '../../util/bytes.js';
import type { RxBurst } from '../rx-burst.js';
import type { RxMetadata } from '../rx-metadata.js';
import * as layout from '../simd/layout.js';
import { ViolationError } from '../violation.js';
import type { WireFrame } from '../wire.js';
import { QueueEngine, type QueueSetup } from './engine.js';
import { BufferMemory } from './memory.js';

const { LENGTH, TARGET } = layout;

/** The most packets that are stored before they are reported to the driver. */
const REPORT_EVERY = 64;

/**
 * Puts frames into an RX queue's buffers. Subclasses handle the descriptor formats.
 *
 * A queue takes its simple frames of a burst as a batch, which lists their indexes in the burst:
 * first `findBuffers`, and after the copy, `complete`. Any other frame goes alone through
 * `receive`, which is also where every violation is found.
 */
export abstract class RxEngine extends QueueEngine {
  noBufferDrops = 0;
  oversizeDrops = 0;
  /** A frame is not simple if it is longer than this, or has any of these flags. */
  readonly maxSimpleLength: number;
  readonly notSimpleFlags: number;
  protected readonly buffers: BufferMemory;
  protected readonly bufferSize: number;
  readonly #pad: number;
  #unreported = 0;

  /** A frame starts `pad` bytes into its buffer. */
  constructor(setup: QueueSetup, bufferSize: number, pad: number, notSimpleFlags: number) {
    super(setup);
    this.buffers = new BufferMemory(setup.context.space, 'write', setup.addressing);
    this.bufferSize = bufferSize;
    this.maxSimpleLength = bufferSize - pad;
    this.notSimpleFlags = notSimpleFlags;
    this.#pad = pad;
  }

  /** An upper bound on the frames that are stored but not yet visible to the driver. */
  get unpublished(): number {
    return this.#unreported;
  }

  /** The length of the longest RSC packet that the queue could take now, or 0 without RSC. */
  get maxRscLength(): number {
    return 0;
  }

  /** Gives frames their targets, but takes no buffer yet. Returns how many leading frames got one. */
  findBuffers(burst: RxBurst, batch: Uint8Array, count: number): number {
    if (this.stopped) return 0;
    try {
      return this.peekBuffers(burst, batch, count);
    } catch (error) {
      // The frames go through `receive` instead, which stops at the one that is at fault.
      if (error instanceof ViolationError) return 0;
      throw error;
    }
  }

  /** Takes the first `count` of the buffers that were found, and completes their frames. */
  complete(burst: RxBurst, batch: Uint8Array, count: number): void {
    for (let start = 0; start < count && !this.stopped;) {
      const end = Math.min(count, start + REPORT_EVERY - this.#unreported);
      this.writeCompletions(burst, batch, start, end);
      if ((this.#unreported += end - start) === REPORT_EVERY) this.flush();
      start = end;
    }
  }

  /** Stores and completes a packet that is made of `frames` frames. False means no room. */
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

  /** Calls `setTargets` with the next posted buffers, up to where a ring wraps. Returns its result. */
  protected abstract peekBuffers(burst: RxBurst, batch: Uint8Array, most: number): number;
  /** Takes the next buffers, and completes a part of the batch with them. This cannot fail. */
  protected abstract writeCompletions(
    burst: RxBurst,
    batch: Uint8Array,
    start: number,
    end: number,
  ): void;
  protected abstract store(frame: WireFrame, metadata: RxMetadata): boolean;
  /** Makes the stored frames visible to the driver. */
  protected abstract report(): void;

  /**
   * Gives the batch's first `count` frames their targets. Each address is two words, the low half
   * first, and the addresses are `stride` words apart from `first` on. Returns how many frames got
   * a target: it stops at a buffer that is not contiguous, or is in another memory than the first.
   */
  protected setTargets(
    burst: RxBurst,
    batch: Uint8Array,
    count: number,
    addresses: Int32Array,
    first: number,
    stride: number,
  ): number {
    const { fields } = burst;
    const pad = this.#pad;
    let batchMemory: Memory | undefined;
    let done = 0;
    for (let at = first; done < count;) {
      const { high, low, length, memory, offset } = this.buffers.translate(
        addresses[at + 1]!,
        addresses[at]!,
      );
      if (memory !== (batchMemory ??= memory)) break;
      burst.setTargetMemory(this.setup.id, memory);
      // This inner loop takes the buffers of one translation, which is usually all of them.
      const start = done;
      for (; done < count && addresses[at + 1] === high; done++, at += stride) {
        const index = batch[done]!;
        const into = (addresses[at]! - low) | 0;
        if (into < 0 || into > length - pad - fields[LENGTH + index]!) break;
        fields[TARGET + index] = offset + into + pad;
      }
      if (done === start) break;
    }
    return done;
  }

  readonly #report = (): void => this.report();
}
