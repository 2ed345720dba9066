import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { Slab } from '../../util/slab.js';
import {
  metadataWord,
  metadataOf,
  type RxBatch,
  type ChecksumStatus,
  type L3,
  type L4,
} from '../../hw/datapath/rx-batch.js';
import type { CompiledFilter } from '../../packet/filter/compile.js';

/** A received frame that the application owns, and may keep for any time. */
export interface Packet {
  /**
   * The Ethernet frame. It shares its `buffer` with other packets, as small Buffers do, so before
   * `postMessage`, which copies all of that, use `ownCopy` from `gvnic/workers`.
   */
  readonly data: Uint8Array;
  /** The RX queue that it arrived on. */
  readonly queue: number;
  /** The RSS hash, or 0 if the device gave none. */
  readonly hash: number;
  readonly l3: L3;
  /** `other` for a fragment. */
  readonly l4: L4;
  readonly checksum: ChecksumStatus;
  /** With `rsc`: the payload bytes of each segment that was merged, or else 0. */
  readonly mss: number;
  /** With `headerSplit`: where the device found the payload to start, or else 0. */
  readonly headerLength: number;
  /** With `timestamps`: nanoseconds on the NIC's clock. */
  readonly timestamp: bigint | undefined;
}

/**
 * Packets that are still in the device's buffers, addressed by index. A burst is valid during the
 * callback that receives it, unless retained. Every method throws after that.
 */
export interface RxBurst {
  readonly queue: number;
  readonly count: number;
  /** Memory that holds packet `index` at `offset(index)`, among other things. */
  bytes(index: number): Uint8Array;
  /** The same memory as `bytes(index)`. */
  view(index: number): DataView;
  offset(index: number): number;
  length(index: number): number;
  /** These are as in `Packet`. */
  hash(index: number): number;
  l3(index: number): L3;
  l4(index: number): L4;
  checksum(index: number): ChecksumStatus;
  mss(index: number): number;
  headerLength(index: number): number;
  timestamp(index: number): bigint | undefined;
  /** Tests packet `index` where it lies, with a filter from `compileFilter`. */
  matches(index: number, filter: CompiledFilter): boolean;
  /** A copy of packet `index` that outlives the burst. */
  packet(index: number): Packet;
  /**
   * Keeps the burst valid, through resets too, until the returned function is called or the NIC
   * closes. Retained buffers are not posted again, so a queue that runs out of them is
   * `backpressured`, and its device drops.
   */
  retain(): () => void;
}

const hashOf = (batch: RxBatch, index: number): number =>
  metadataOf(batch, index, metadataWord.hash) >>> 0;
export const mssOf = (batch: RxBatch, index: number): number =>
  metadataOf(batch, index, metadataWord.offloads) & 0xffff;
const headerLengthOf = (batch: RxBatch, index: number): number =>
  metadataOf(batch, index, metadataWord.offloads) >>> 16;

export function packetOf(
  batch: RxBatch,
  index: number,
  { slab, index: queue }: BufferOwner,
): Packet {
  const data = slab.copyRange(batch.memoryOf(index), batch.offsets[index]!, batch.lengths[index]!);
  const { decoder } = batch;
  const offloads = metadataOf(batch, index, metadataWord.offloads);
  return {
    data,
    queue,
    hash: hashOf(batch, index),
    l3: decoder.l3(batch, index),
    l4: decoder.l4(batch, index),
    checksum: decoder.checksum(batch, index),
    mss: offloads & 0xffff,
    headerLength: offloads >>> 16,
    timestamp: batch.clockReading === undefined ? undefined : decoder.timestamp(batch, index),
  };
}

export interface BufferOwner {
  readonly index: number;
  readonly shutdown: { readonly ended: boolean };
  /** For copies of its packets. */
  readonly slab: Slab;
  recycle(batch: RxBatch): void;
  /** Has it post the buffers that have come free. */
  wake(): void;
}

/** What the application gets of a batch. Batches are reused, so it is this handle that expires. */
export class BurstHandle implements RxBurst {
  readonly count: number;
  readonly #owner: BufferOwner;
  readonly #batch: RxBatch;
  /** `count` while the handle is valid and 0 after, so that one comparison checks index and validity. */
  #limit: number;
  #holders = 1;

  constructor(owner: BufferOwner, batch: RxBatch) {
    this.count = this.#limit = batch.count;
    this.#owner = owner;
    this.#batch = batch;
  }

  get queue(): number {
    return this.#owner.index;
  }

  bytes(index: number): Uint8Array {
    return this.#at(index).memoryOf(index).bytes;
  }

  view(index: number): DataView {
    return this.#at(index).memoryOf(index).view;
  }

  offset(index: number): number {
    return this.#at(index).offsets[index]!;
  }

  length(index: number): number {
    return this.#at(index).lengths[index]!;
  }

  hash(index: number): number {
    return hashOf(this.#at(index), index);
  }

  mss(index: number): number {
    return mssOf(this.#at(index), index);
  }

  headerLength(index: number): number {
    return headerLengthOf(this.#at(index), index);
  }

  l3(index: number): L3 {
    return this.#at(index).decoder.l3(this.#batch, index);
  }

  l4(index: number): L4 {
    return this.#at(index).decoder.l4(this.#batch, index);
  }

  checksum(index: number): ChecksumStatus {
    return this.#at(index).decoder.checksum(this.#batch, index);
  }

  timestamp(index: number): bigint | undefined {
    return this.#at(index).decoder.timestamp(this.#batch, index);
  }

  matches(index: number, filter: CompiledFilter): boolean {
    const batch = this.#at(index);
    if (typeof filter?.matchesAt !== 'function')
      throw invalidOption("A burst's filter", filter, 'what compileFilter returns');
    const { bytes } = batch.memoryOf(index);
    return filter.matchesAt(bytes, batch.offsets[index]!, batch.lengths[index]!);
  }

  packet(index: number): Packet {
    return packetOf(this.#at(index), index, this.#owner);
  }

  retain(): () => void {
    this.#at(0);
    this.#holders++;
    let held = true;
    return () => {
      if (held) BurstHandle.release(this);
      held = false;
    };
  }

  /** The batch behind a burst, if packet `index` may be used now. */
  static batchOf(handle: BurstHandle, index: number): RxBatch {
    return handle.#at(index);
  }

  static ownerOf(handle: BurstHandle): BufferOwner {
    return handle.#owner;
  }

  static release(handle: BurstHandle): void {
    if (--handle.#holders > 0) return;
    handle.#limit = 0;
    handle.#owner.recycle(handle.#batch);
  }

  #at(index: number): RxBatch {
    if (index >>> 0 === index && index < this.#limit && !this.#owner.shutdown.ended)
      return this.#batch;
    throw this.#refusal(index);
  }

  /** Apart, so that the check above is small enough for V8 to inline everywhere. */
  #refusal(index: number): Error {
    if (this.#limit > 0 && !this.#owner.shutdown.ended)
      return new RangeError(`This burst has packets 0 to ${this.count - 1}, not ${index}.`);
    return new GvnicError(
      'burst-expired',
      'This burst has gone back to the device. To use it after its callback, call retain() in ' +
        'the callback, or copy packets with packet(index).',
    );
  }
}
