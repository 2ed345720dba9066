import { ETHERNET_HEADER } from '../packet/ethernet.js';
import type { RxEngine } from './queues/rx-engine.js';
import type { RxBurst } from './rx-burst.js';
import * as layout from './simd/layout.js';
import { MAX_BURST } from './wire.js';

// V8 folds a module's own constants into its code, but loads imported ones each time.
const { LENGTH, FLAGS, QUEUE_ID, L3 } = layout;
const [BATCH, MIN_LENGTH] = [MAX_BURST, ETHERNET_HEADER];

/**
 * Stores the "simple" frames of a burst: those that fill one buffer, and need no RSC, header split
 * or fault. It sorts them into a batch for each queue, so that a queue works in tight loops.
 */
export class RxBatches {
  /** The index in the burst of each frame, with `MAX_BURST` entries for each queue id. */
  readonly #indexes: Uint8Array;
  /** The same entries, and the number that are in use, by queue id. */
  readonly #batches: Uint8Array[];
  readonly #lengths: Int32Array;
  /** The ids of the queues that have a batch. */
  readonly #queueIds = new Int32Array(MAX_BURST);
  #count = 0;

  constructor(queues: number) {
    this.#indexes = new Uint8Array(queues * BATCH);
    this.#lengths = new Int32Array(queues);
    this.#batches = Array.from({ length: queues }, (_, id) =>
      this.#indexes.subarray(id * BATCH, (id + 1) * BATCH),
    );
  }

  /** Stores frames from `start` on. Returns the index of the first that is not simple or has no buffer. */
  store(
    burst: RxBurst,
    start: number,
    queues: readonly (RxEngine | undefined)[],
    mtu: number,
  ): number {
    const lengths = this.#lengths;
    let end = this.#sort(burst, start, queues, mtu | 0);
    // Frames are taken in order, so the first that gets no buffer ends every queue's batch.
    for (let each = 0; each < this.#count; each++) {
      const id = this.#queueIds[each]!;
      const batch = this.#batches[id]!;
      const found = queues[id]!.findBuffers(burst, batch, lengths[id]!);
      if (found < lengths[id]!) end = Math.min(end, batch[found]!);
    }
    if (end > start) burst.copyAndVerify(start, end);
    for (let each = 0; each < this.#count; each++) {
      const id = this.#queueIds[each]!;
      const batch = this.#batches[id]!;
      let count = lengths[id]!;
      lengths[id] = 0;
      while (count > 0 && batch[count - 1]! >= end) count--;
      if (count > 0) queues[id]!.complete(burst, batch, count);
    }
    return end;
  }

  /** Fills the batches, and returns the index of the first frame that is in none. */
  #sort(
    burst: RxBurst,
    start: number,
    queues: readonly (RxEngine | undefined)[],
    mtu: number,
  ): number {
    const { count, fields } = burst;
    const indexes = this.#indexes;
    const batchLengths = this.#lengths;
    // The limits are the strictest of the queues so far. A frame that they stop starts a new sort.
    let maxLength = 0xffff;
    let notSimpleFlags = 0;
    let index = start;
    this.#count = 0;
    for (; index < count; index++) {
      const id = fields[QUEUE_ID + index]!;
      const position = batchLengths[id]!;
      if (position === 0) {
        const queue = queues[id];
        if (queue === undefined) break;
        maxLength = Math.min(maxLength, queue.maxSimpleLength) | 0;
        notSimpleFlags |= queue.notSimpleFlags;
      }
      const length = fields[LENGTH + index]!;
      if (length < MIN_LENGTH || length > maxLength || length - fields[L3 + index]! > mtu) break;
      if (fields[FLAGS + index]! & notSimpleFlags) break;
      if (position === 0) this.#queueIds[this.#count++] = id;
      indexes[id * BATCH + position] = index;
      batchLengths[id] = position + 1;
    }
    return index;
  }
}
