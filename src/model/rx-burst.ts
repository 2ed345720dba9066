// The work on the bytes of a burst of frames: parsing, hashing, copying and summing. The SIMD
// kernel does what it can, and the TypeScript here does the rest, or all of it if there is no kernel.
import { sumWords } from '../packet/checksum.js';
import { CACHE_LINE, type Memory } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import * as rxFlags from './rx-flags.js';
import { RxMetadata, withVerdict } from './rx-metadata.js';
import type { SimdKernel } from './simd/kernel.js';
import * as layout from './simd/layout.js';
import type { Steering } from './steering.js';
import type { WireFrame } from './wire.js';

// V8 folds a module's own constants into its code, but loads imported ones each time.
const { NEEDS_SUM, UNPARSED } = rxFlags;
const { LENGTH, FLAGS, HASH, QUEUE_ID, L3, L4, IP_END, SOURCE, TARGET } = layout;
const { PSEUDO_HEADER_SUM, TRANSPORT_SUM, HEADER_SLOTS, HEADER_SLOT_BYTES, LONG_FRAMES } = layout;
const LINE_MASK = CACHE_LINE - 1;

/** Up to `MAX_BURST` frames on their way into RX buffers. */
export class RxBurst {
  count = 0;
  /**
   * The integers that describe each frame, as simd/layout.ts lists them. They share one array,
   * because V8 checks each array that a loop uses again in every iteration.
   */
  readonly fields: Int32Array;
  readonly #kernel: SimdKernel | undefined;
  readonly #headerSlots: Float64Array;
  readonly #metadata = new RxMetadata();
  /** The memory that holds the buffers of a queue's batch, by queue id. */
  readonly #targetMemories: Memory[] = [];
  /** Whether every frame is in the kernel's memory whole, and every buffer is there too. */
  #isAllInKernel = false;
  #frames: readonly WireFrame[] = [];
  #first = 0;

  constructor(kernel: SimdKernel | undefined) {
    const buffer = kernel?.memory.view.buffer ?? new ArrayBuffer(LONG_FRAMES);
    this.#kernel = kernel;
    this.fields = new Int32Array(buffer, 0, layout.FIELD_WORDS);
    this.#headerSlots = new Float64Array(buffer, HEADER_SLOTS, (LONG_FRAMES - HEADER_SLOTS) / 8);
  }

  frame(index: number): WireFrame {
    return this.#frames[this.#first + index]!;
  }

  /** Starts a burst with `count` frames from `first` on. It parses each, and picks its queue. */
  parse(
    frames: readonly WireFrame[],
    first: number,
    count: number,
    steering: Steering,
    liveQueues: readonly number[],
  ): void {
    this.#frames = frames;
    this.#first = first;
    this.count = count;
    const kernel = this.#kernel;
    if (kernel !== undefined) this.#loadHeaders(kernel.memory);
    // The kernel knows nothing of flow rules.
    const usesKernel = kernel !== undefined && steering.rules.length === 0;
    const { hasher, hashTypes } = steering;
    if (usesKernel && kernel.parse(count, hasher, hashTypes, steering.tableFor(liveQueues)) === 0)
      return;
    for (let index = 0; index < count; index++) {
      if (!usesKernel || this.fields[FLAGS + index] === UNPARSED)
        this.#parseOne(index, steering, liveQueues);
    }
  }

  /** Says which memory the `TARGET` of each frame for this queue is in. */
  setTargetMemory(queueId: number, memory: Memory): void {
    this.#targetMemories[queueId] = memory;
    if (memory !== this.#kernel?.memory) this.#isAllInKernel = false;
  }

  /** Copies frames to their targets, and verifies their transport checksums. */
  copyAndVerify(start: number, end: number): void {
    const kernel = this.#kernel;
    if (kernel === undefined) return this.#copyAndVerifyWithoutKernel(start, end);
    if (!this.#isAllInKernel) this.#copyWhatKernelCannot(kernel.memory, start, end);
    kernel.copyAndVerify(start, end);
  }

  /** Makes each frame's headers readable by the kernel. A looped-back frame may be so already. */
  #loadHeaders(kernelMemory: Memory): void {
    const { fields, count } = this;
    const frames = this.#frames;
    const first = this.#first;
    const slots = this.#headerSlots;
    this.#isAllInKernel = true;
    for (let index = 0; index < count; index++) {
      const { memory, offset, length } = frames[first + index]!;
      fields[LENGTH + index] = length;
      if (memory === kernelMemory) {
        fields[SOURCE + index] = offset;
        continue;
      }
      const slot = (fields[SOURCE + index] = HEADER_SLOTS + index * HEADER_SLOT_BYTES);
      if (length > HEADER_SLOT_BYTES) this.#isAllInKernel = false;
      if (length < HEADER_SLOT_BYTES || !fillSlot(slots, index, memory.view, offset))
        copyBytes(kernelMemory, slot, memory, offset, Math.min(length, HEADER_SLOT_BYTES));
    }
  }

  #parseOne(index: number, steering: Steering, liveQueues: readonly number[]): void {
    const { fields } = this;
    const frame = this.frame(index);
    const metadata = this.#metadata;
    metadata.parse(frame);
    fields[QUEUE_ID + index] = steering.steer(frame, metadata, liveQueues);
    fields[LENGTH + index] = frame.length;
    fields[FLAGS + index] = metadata.flags;
    fields[HASH + index] = metadata.hash;
    fields[L3 + index] = metadata.layers.l3;
    fields[L4 + index] = metadata.layers.l4;
    fields[IP_END + index] = metadata.layers.ipEnd;
    fields[PSEUDO_HEADER_SUM + index] = metadata.pseudoHeaderSum;
  }

  /**
   * Copies each frame that the kernel cannot, because the frame or its buffer is outside the
   * kernel's memory. Its source and target then both name a copy that is inside, to be summed.
   */
  #copyWhatKernelCannot(kernelMemory: Memory, start: number, end: number): void {
    const { fields } = this;
    let free = LONG_FRAMES;
    for (let index = start; index < end; index++) {
      const target = this.#targetMemories[fields[QUEUE_ID + index]!]!;
      const { memory, offset, length } = this.frame(index);
      const isLoaded = length <= HEADER_SLOT_BYTES || memory === kernelMemory;
      if (isLoaded && target === kernelMemory) continue;

      copyBytes(target, fields[TARGET + index]!, memory, offset, length);
      if (target === kernelMemory) fields[SOURCE + index] = fields[TARGET + index]!;
      else if (!isLoaded && fields[FLAGS + index]! & NEEDS_SUM) {
        copyBytes(kernelMemory, free, memory, offset, length);
        fields[SOURCE + index] = free;
        free += (length + LINE_MASK) & ~LINE_MASK;
      }
      fields[TARGET + index] = fields[SOURCE + index]!;
    }
  }

  #copyAndVerifyWithoutKernel(start: number, end: number): void {
    const { fields } = this;
    for (let index = start; index < end; index++) {
      const { memory, offset } = this.frame(index);
      const flags = fields[FLAGS + index]!;
      const l4 = offset + fields[L4 + index]!;
      const sum =
        flags & NEEDS_SUM ? sumWords(memory.view, l4, offset + fields[IP_END + index]!) : 0;
      fields[TRANSPORT_SUM + index] = sum;
      fields[FLAGS + index] = withVerdict(flags, fields[PSEUDO_HEADER_SUM + index]!, sum);
    }
    // A loop of nothing but copies lets their cache misses overlap.
    for (let index = start; index < end; index++) {
      const { memory, offset, length } = this.frame(index);
      const target = this.#targetMemories[fields[QUEUE_ID + index]!]!;
      copyBytes(target, fields[TARGET + index]!, memory, offset, length);
    }
  }
}

/**
 * Copies 64 bytes to a header slot, in half the time that `copyBytes` takes. A double preserves any
 * eight bytes unless they encode a NaN. This function then copies nothing, and returns false.
 */
function fillSlot(slots: Float64Array, slot: number, from: DataView, offset: number): boolean {
  const a = from.getFloat64(offset, true);
  const b = from.getFloat64(offset + 8, true);
  const c = from.getFloat64(offset + 16, true);
  const d = from.getFloat64(offset + 24, true);
  const e = from.getFloat64(offset + 32, true);
  const f = from.getFloat64(offset + 40, true);
  const g = from.getFloat64(offset + 48, true);
  const h = from.getFloat64(offset + 56, true);
  if (Number.isNaN(a + b + (c + d) + (e + f + (g + h)))) return false;
  const at = slot << 3;
  slots[at] = a;
  slots[at | 1] = b;
  slots[at | 2] = c;
  slots[at | 3] = d;
  slots[at | 4] = e;
  slots[at | 5] = f;
  slots[at | 6] = g;
  slots[at | 7] = h;
  return true;
}
