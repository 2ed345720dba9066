import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { Slab } from '../../util/slab.js';
import type { RxBatch, ChecksumStatus, L3, L4 } from '../../hw/datapath/rx-batch.js';
import type { CompiledFilter } from '../../packet/filter/compile.js';
import { CompiledRewrite } from '../../packet/rewrite/rewrite.js';

/** A received frame. The application owns it, and may keep it for as long as it likes. */
export interface Packet {
  /**
   * The Ethernet frame. It shares its `buffer` with other packets, as small Buffers do. Before
   * `postMessage`, which would copy the whole buffer, use `ownCopy` from `gvnic/workers`.
   */
  readonly data: Uint8Array;
  /** The index of the RX queue that the packet arrived on. */
  readonly queue: number;
  /** The RSS hash, or 0 if the device gave none. */
  readonly hash: number;
  /** The network protocol that the device found. */
  readonly l3: L3;
  /** The transport protocol that the device found. It is `other` for an IP fragment. */
  readonly l4: L4;
  /** The result of the device's check of the IP and transport checksums. */
  readonly checksum: ChecksumStatus;
  /** With the `rsc` option, the payload size of each merged segment. 0 if none were merged. */
  readonly mss: number;
  /** With the `headerSplit` option, the payload's offset if the device found it. Otherwise 0. */
  readonly headerLength: number;
  /** With the `timestamps` option, the arrival time in nanoseconds on the NIC's clock. */
  readonly timestamp: bigint | undefined;
}

/**
 * A batch of received packets that are still in the device's buffers, addressed by index. A burst
 * is valid only during the callback that receives it, unless you call `retain`. After that, every
 * method throws `burst-expired`. An index outside the burst throws a `RangeError`.
 */
export interface RxBurst {
  /** The index of the RX queue that the packets arrived on. */
  readonly queue: number;
  /** How many packets the burst has. Their indices run from 0 to `count - 1`. */
  readonly count: number;
  /** Returns the memory that holds packet `index`, at `offset(index)`. It holds other data too. */
  bytes(index: number): Uint8Array;
  /** Returns the same memory as `bytes(index)`, as a DataView. */
  view(index: number): DataView;
  /** Returns where packet `index` starts in `bytes(index)`. */
  offset(index: number): number;
  /** Returns the length of packet `index` in bytes. */
  length(index: number): number;
  /** Returns the packet's RSS hash, or 0 if the device gave none. */
  hash(index: number): number;
  /** Returns the network protocol that the device found in packet `index`. */
  l3(index: number): L3;
  /** Returns the transport protocol of packet `index`. It is `other` for an IP fragment. */
  l4(index: number): L4;
  /** Returns the result of the device's checksum check for packet `index`. */
  checksum(index: number): ChecksumStatus;
  /** Returns the payload size of the segments that RSC merged into packet `index`, or else 0. */
  mss(index: number): number;
  /** With the `headerSplit` option, returns the payload's offset in packet `index`, or else 0. */
  headerLength(index: number): number;
  /**
   * With the `timestamps` option, returns the arrival time of packet `index`, in nanoseconds on the
   * NIC's clock. Returns undefined if the time is not known.
   */
  timestamp(index: number): bigint | undefined;
  /** Tests packet `index` against a filter from `compileFilter`, without copying it. */
  matches(index: number, filter: CompiledFilter): boolean;
  /**
   * Edits packet `index` in place, with changes from `compileRewrite`. Returns false, and leaves
   * the packet alone, if they do not apply to it.
   */
  rewrite(index: number, changes: CompiledRewrite): boolean;
  /** Returns a copy of packet `index`, which stays valid after the burst has expired. */
  packet(index: number): Packet;
  /**
   * Keeps the burst valid, even across resets, until the returned function is called or the NIC
   * closes. The device cannot reuse retained buffers. If none are left, the queue is
   * `backpressured` and the device drops packets.
   */
  retain(): () => void;
}

export const mssOf = (batch: RxBatch, index: number): number => batch.offloads[index]! & 0xffff;

/** Copies every packet of a batch. Each stage has a loop of its own, so that V8 inlines all of it. */
export function packetsOf(batch: RxBatch, { slab, index: queue }: BufferOwner): Packet[] {
  const frames = copyFrames(batch, slab);
  // oxlint-disable-next-line unicorn/no-new-array -- An array that grows costs more than its packets.
  const packets = new Array<Packet>(frames.length);
  for (let index = 0; index < frames.length; index++)
    packets[index] = packetOf(frames[index]!, batch, index, queue);
  return packets;
}

function copyFrames(batch: RxBatch, slab: Slab): Uint8Array[] {
  // oxlint-disable-next-line unicorn/no-new-array -- An array that grows costs more than its frames.
  const frames = new Array<Uint8Array>(batch.count);
  for (let index = 0; index < frames.length; index++) frames[index] = copyFrame(batch, index, slab);
  return frames;
}

function copyFrame(batch: RxBatch, index: number, slab: Slab): Uint8Array {
  return slab.copyRange(batch.memoryOf(index), batch.offsets[index]!, batch.lengths[index]!);
}

function packetOf(data: Uint8Array, batch: RxBatch, index: number, queue: number): Packet {
  const { decoder } = batch;
  const offloads = batch.offloads[index]!;
  return {
    data,
    queue,
    hash: decoder.hash(batch, index),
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
  /** Allocates the copies of this queue's packets. */
  readonly slab: Slab;
  recycle(batch: RxBatch): void;
  /** Schedules a poll, which posts the freed buffers to the device. */
  wake(): void;
}

/** The application's handle to a batch. Batches are reused, so the handle is what expires. */
export class BurstHandle implements RxBurst {
  readonly count: number;
  readonly #owner: BufferOwner;
  readonly #shutdown: BufferOwner['shutdown'];
  readonly #batch: RxBatch;
  /** Equals `count` while valid and 0 after, so one comparison checks both index and validity. */
  #limit = 0;
  #holders = 1;

  constructor(owner: BufferOwner, batch: RxBatch) {
    this.count = this.#limit = batch.count;
    this.#owner = owner;
    this.#shutdown = owner.shutdown;
    this.#batch = batch;
  }

  get queue(): number {
    return this.#owner.index;
  }

  bytes(index: number): Uint8Array {
    return this.#checkedBatch(index).memoryOf(index).bytes;
  }

  view(index: number): DataView {
    return this.#checkedBatch(index).memoryOf(index).view;
  }

  offset(index: number): number {
    return this.#checkedBatch(index).offsets[index]!;
  }

  length(index: number): number {
    return this.#checkedBatch(index).lengths[index]!;
  }

  hash(index: number): number {
    return this.#checkedBatch(index).decoder.hash(this.#batch, index);
  }

  mss(index: number): number {
    return mssOf(this.#checkedBatch(index), index);
  }

  headerLength(index: number): number {
    return this.#checkedBatch(index).offloads[index]! >>> 16;
  }

  l3(index: number): L3 {
    return this.#checkedBatch(index).decoder.l3(this.#batch, index);
  }

  l4(index: number): L4 {
    return this.#checkedBatch(index).decoder.l4(this.#batch, index);
  }

  checksum(index: number): ChecksumStatus {
    return this.#checkedBatch(index).decoder.checksum(this.#batch, index);
  }

  timestamp(index: number): bigint | undefined {
    return this.#checkedBatch(index).decoder.timestamp(this.#batch, index);
  }

  matches(index: number, filter: CompiledFilter): boolean {
    const batch = this.#checkedBatch(index);
    if (typeof filter?.matchesAt !== 'function')
      throw invalidOption("A burst's filter", filter, 'what compileFilter returns');
    const { bytes } = batch.memoryOf(index);
    return filter.matchesAt(bytes, batch.offsets[index]!, batch.lengths[index]!);
  }

  rewrite(index: number, changes: CompiledRewrite): boolean {
    const batch = this.#checkedBatch(index);
    if (!(changes instanceof CompiledRewrite))
      throw invalidOption("A burst's changes", typeof changes, 'what compileRewrite returns');
    return changes.applyIn(batch.memoryOf(index), batch.offsets[index]!, batch.lengths[index]!);
  }

  packet(index: number): Packet {
    const batch = this.#checkedBatch(index);
    return packetOf(copyFrame(batch, index, this.#owner.slab), batch, index, this.queue);
  }

  retain(): () => void {
    this.#checkedBatch(0);
    this.#holders++;
    let held = true;
    return () => {
      if (held) BurstHandle.release(this);
      held = false;
    };
  }

  /** Returns the burst's batch. Throws if the burst has expired, or `index` is out of range. */
  static batchOf(handle: BurstHandle, index: number): RxBatch {
    return handle.#checkedBatch(index);
  }

  static ownerOf(handle: BurstHandle): BufferOwner {
    return handle.#owner;
  }

  static release(handle: BurstHandle): void {
    if (--handle.#holders > 0) return;
    handle.#limit = 0;
    handle.#owner.recycle(handle.#batch);
  }

  #checkedBatch(index: number): RxBatch {
    if (index >>> 0 === index && index < this.#limit && !this.#shutdown.ended) return this.#batch;
    throw this.#accessError(index);
  }

  /** This is a separate method so that `#checkedBatch` stays small enough for V8 to inline everywhere. */
  #accessError(index: number): Error {
    if (this.#limit > 0 && !this.#shutdown.ended)
      return new RangeError(`This burst has packets 0 to ${this.count - 1}, not ${index}.`);
    return new GvnicError(
      'burst-expired',
      'This burst has gone back to the device. To use it after its callback, call retain() in ' +
        'the callback, or copy packets with packet(index).',
    );
  }
}
