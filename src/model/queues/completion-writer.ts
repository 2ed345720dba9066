import { fence } from '../../util/bytes.js';
import { dqo } from '../../protocol/dqo.js';
import type { BitField } from '../../protocol/struct.js';
import { ViolationError } from '../violation.js';
import type { NotifyBlock } from './notify-block.js';
import type { RingMemory } from './memory.js';

/**
 * The device's end of a DQO completion ring. Like the hardware, it holds entries back until it has
 * 128 bytes of them or the block interrupts, unless the driver has said that it polls.
 */
export class CompletionWriter {
  readonly ring: RingMemory;
  readonly #block: NotifyBlock;
  readonly #perWriteBack: number;
  readonly #generationByte: number;
  readonly #generationMask: number;
  readonly #staleBit: number;
  // These two entry counts are free-running.
  #written = 0;
  #published = 0;
  #sinceDoorbell = 0;
  readonly #injectedAt: number[] = [];

  constructor(ring: RingMemory, block: NotifyBlock, generation: BitField) {
    this.ring = ring;
    this.#block = block;
    this.#perWriteBack = dqo.writebackBytes / ring.entrySize;
    this.#generationByte = generation.offset + (generation.bitOffset >> 3);
    this.#generationMask = 1 << (generation.bitOffset & 7);
    this.#staleBit = generation.mask;
  }

  /** The generation bit for the last claimed entry, which makes it look old until published. */
  get staleGeneration(): number {
    return (this.#written - 1) & this.ring.size ? this.#staleBit : 0;
  }

  get unpublishedCount(): number {
    return (this.#written - this.#published) | 0;
  }

  onDoorbell(): void {
    this.#sinceDoorbell = 0;
  }

  /** Returns the offset in `ring.view` of the next entry, to be written with `staleGeneration`. */
  claim(): number {
    // More than a ring of completions between doorbells means the driver posted too much work.
    if (++this.#sinceDoorbell > this.ring.size) {
      const detail = `more than ${this.ring.size} completions were owed at once`;
      throw new ViolationError('completion-ring-overrun', detail, {
        cause: 'The completion ring was created smaller than the work that the driver posts.',
      });
    }
    return this.#next();
  }

  /** How many entries `claimRun` can give now: those that are contiguous, and cause no overrun. */
  longestRun(): number {
    const { ring } = this;
    const room = ring.size - Math.max(this.#sinceDoorbell, this.unpublishedCount);
    return Math.min(room, ring.contiguousFrom(ring.locate(this.#written)));
  }

  /** Like `claim`, for `count` entries that follow each other. `longestRun` must allow them. */
  claimRun(count: number): number {
    const at = this.ring.locate(this.#written);
    this.#sinceDoorbell += count;
    this.#written = (this.#written + count) | 0;
    return at;
  }

  /** Like `claim`, for a bogus entry that a fault injects. It does not count towards an overrun. */
  claimInjected(): number {
    this.#injectedAt.push(this.#written);
    this.#forgetOldInjected();
    return this.#next();
  }

  /** The number of injected entries in the ring's last lap, which the driver may not have read. */
  get injectedCount(): number {
    if (this.#injectedAt.length > 0) this.#forgetOldInjected();
    return this.#injectedAt.length;
  }

  #forgetOldInjected(): void {
    const positions = this.#injectedAt;
    while (positions.length > 0 && ((this.#written - positions[0]!) | 0) > this.ring.size)
      positions.shift();
  }

  #next(): number {
    if (this.unpublishedCount === this.ring.size) this.publishAll();
    const at = this.ring.locate(this.#written);
    this.#written = (this.#written + 1) | 0;
    return at;
  }

  /** Ends a batch of entries. */
  commit(): void {
    this.#publish(this.#block.polled ? this.#written : this.#written & -this.#perWriteBack);
    this.#block.signal();
  }

  publishAll(): void {
    this.#publish(this.#written);
  }

  #publish(end: number): void {
    if (((end - this.#published) | 0) <= 0) return;
    // Write the entries first, and only then the generation bits that make them valid.
    fence();
    const [size, mask] = [this.ring.entrySize, this.#generationMask];
    while (this.#published !== end) {
      const first = this.ring.locate(this.#published);
      const count = Math.min((end - this.#published) | 0, this.ring.contiguousFrom(first));
      const { view } = this.ring;
      for (let at = first + this.#generationByte, left = count; left > 0; left--, at += size)
        view.setUint8(at, view.getUint8(at) ^ mask);
      this.#published = (this.#published + count) | 0;
    }
  }
}
