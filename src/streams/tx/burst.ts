import { isBytes } from '../../util/bytes.js';
import { copyBytes, copyInto } from '../../util/copy.js';
import { GvnicError } from '../../util/errors.js';
import { NO_ROOM, type SendCallback, type TxRing } from '../../hw/datapath/rings.js';
import type { ChecksumRequests } from '../../hw/datapath/checksum-requests.js';
import type { RxBatch } from '../../hw/datapath/rx-batch.js';
import { fitsMtu, MAX_VLAN_TAGS, maxFrameLength, VLAN_TAG } from '../../packet/ethernet.js';
import {
  frameLengthError,
  frameProblem,
  invalidFrame,
  MIN_FRAME_LENGTH,
} from '../../hw/datapath/frames.js';
import { BurstHandle, mssOf, type BufferOwner, type RxBurst } from '../rx/burst.js';
import type { TxDrops } from './send.js';

const SHORTEST = MIN_FRAME_LENGTH;
const TAG_ROOM = MAX_VLAN_TAGS * VLAN_TAG;

/** The offloads of one frame in a burst. */
export interface BurstOffloads {
  /** Fills in the IPv4 header checksum and the TCP, UDP or ICMP checksum. Default: false. */
  readonly fillChecksums?: boolean | undefined;
}

/** Writes frames straight into the device's buffers. A burst is valid only during its callback. */
export interface TxBurst {
  /** The memory to write frames into, at the offsets from `add`. It may hold old frames' bytes. */
  readonly bytes: Uint8Array;
  /** The same memory as `bytes`, as a DataView. */
  readonly view: DataView;
  /**
   * Reserves room for a frame of `length` bytes, and returns the offset in `bytes` to write it at.
   * Returns -1 if the queue is full.
   *
   * A frame has at least 17 bytes, and may exceed MTU + 14 bytes only by its VLAN tags. Otherwise
   * `sendBurst` throws `invalid-frame`.
   */
  add(length: number, offloads?: BurstOffloads): number;
  /** Adds a copy of a frame, and returns true. Returns false if the queue is full. */
  push(frame: Uint8Array, offloads?: BurstOffloads): boolean;
  /**
   * Adds packet `index` of a received burst, and returns true. Returns false if the queue is full.
   * Make any edits to the packet before this call, because within one NIC the RDA formats send it
   * straight from its RX buffer.
   *
   * A packet that is too short, too long or merged by RSC is skipped, and counted in
   * `stats().tx.dropped.invalid`. With `fillChecksums` the packet is copied. If its checksums
   * cannot be filled in, it is sent unchanged.
   */
  forward(burst: RxBurst, index: number, offloads?: BurstOffloads): boolean;
  /**
   * Forwards the packets from index `start` up to but not including `end`, faster than a loop over
   * `forward`. By default it forwards the whole burst. Returns `end`, or if the queue fills up, the
   * index of the first packet that was not added.
   */
  forwardAll(burst: RxBurst, start?: number, end?: number): number;
}

/** The TX queue behind a burst. */
export interface BurstTarget {
  /** Whether TX can send from this RX queue's buffers. If so, TX wakes it as they come free. */
  sendsInPlaceFrom(owner: BufferOwner): boolean;
  readonly drops: TxDrops;
  readonly checksumRequests: ChecksumRequests;
}

export class BurstWriter implements TxBurst {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly #ring: TxRing;
  readonly #mtu: number;
  /** Set to 0 when the burst ends, so that one comparison checks both length and validity. */
  #maxLength = 0;
  readonly #target: BurstTarget;
  readonly #callback: SendCallback | undefined;
  /** The RX burst that `forward` last used, and whether its packets can be sent with no copy. */
  #source: BurstHandle | undefined;
  #inPlace = false;
  /** Frames whose length is valid only if they turn out to have VLAN tags. */
  #oversizeFrames: { offset: number; length: number }[] | undefined;

  constructor(ring: TxRing, mtu: number, target: BurstTarget, callback?: SendCallback) {
    this.#callback = callback;
    this.#target = target;
    this.bytes = ring.memory.bytes;
    this.view = ring.memory.view;
    this.#ring = ring;
    this.#mtu = mtu;
    this.#maxLength = maxFrameLength(mtu, MAX_VLAN_TAGS);
  }

  add(length: number, offloads?: BurstOffloads): number {
    if (offloads === undefined && this.#isPlainLength(length) && (length | 0) === length)
      return this.#ring.reserve(length, this.#callback);
    return this.#addAny(length, offloads);
  }

  push(bytes: Uint8Array, offloads?: BurstOffloads): boolean {
    if (!isBytes(bytes)) throw invalidFrame('A frame in a burst must be a Uint8Array.');
    if (frameProblem(bytes, this.#mtu)) throw frameLengthError(bytes.length, this.#mtu);
    const offset = this.add(bytes.length, offloads);
    if (offset !== NO_ROOM) copyInto(this.#ring.memory, offset, bytes);
    return offset !== NO_ROOM;
  }

  forward(burst: RxBurst, index: number, offloads?: BurstOffloads): boolean {
    const batch = BurstHandle.batchOf(this.#handleOf(burst), index);
    if (offloads !== undefined && offloads.fillChecksums)
      return this.#forwardWithChecksums(batch, index);
    return this.#forwardPacket(batch, index);
  }

  forwardAll(burst: RxBurst, start = 0, end?: number): number {
    const handle = this.#handleOf(burst);
    const batch = BurstHandle.batchOf(handle, 0);
    const stop = end ?? handle.count;
    checkRange(start, stop, handle.count);
    let index = start;
    for (; index < stop; index++) {
      // A fast loop takes what it can, and leaves the next packet to the general path.
      if (batch.isPlain)
        index = this.#inPlace
          ? this.#forwardInPlace(batch, index, stop)
          : this.#forwardCopies(batch, index, stop);
      if (index === stop || !this.#forwardPacket(batch, index)) break;
    }
    return index;
  }

  /** Sets up the offloads of the written frames. Throws if one of those frames cannot be sent. */
  static finish(writer: BurstWriter): void {
    writer.#target.checksumRequests.apply(writer.#ring);
    if (writer.#oversizeFrames === undefined) return;
    for (const { offset, length } of writer.#oversizeFrames) {
      if (!fitsMtu(writer.bytes, offset, length, writer.#mtu))
        throw frameLengthError(length, writer.#mtu);
    }
  }

  static end(writer: BurstWriter): void {
    writer.#maxLength = 0;
    writer.#target.checksumRequests.clear();
  }

  /** Whether a frame of this length can be sent whatever its bytes are, and the burst is valid. */
  #isPlainLength(length: number): boolean {
    return length >= SHORTEST && length <= this.#maxLength - TAG_ROOM;
  }

  #addAny(length: number, offloads: BurstOffloads | undefined): number {
    this.#check(length);
    const offset = offloads?.fillChecksums
      ? this.#reserveWithChecksums(length, true)
      : this.#ring.reserve(length, this.#callback);
    if (length > this.#maxLength - TAG_ROOM && offset !== NO_ROOM)
      (this.#oversizeFrames ??= []).push({ offset, length });
    return offset;
  }

  #forwardPacket(batch: RxBatch, index: number): boolean {
    const offset = batch.offsets[index]!;
    const length = batch.lengths[index]!;
    const isPlain = this.#isPlainLength(length) && batch.anyOffloads === 0;
    if (!isPlain && !this.#canForward(batch, index)) return this.#skip();
    if (this.#inPlace && batch.isInPool(index) && batch.pool.canShareWithTx)
      return this.#ring.reserveInPlace(batch.pool, offset, length, this.#callback);
    const target = this.#ring.reserve(length, this.#callback);
    if (target < 0) return false;
    copyBytes(this.#ring.memory, target, batch.memoryOf(index), offset, length);
    return true;
  }

  /** Sends plain packets from their RX buffers. Returns the first index that it did not take. */
  #forwardInPlace({ pool, offsets, lengths }: RxBatch, index: number, end: number): number {
    const ring = this.#ring;
    const callback = this.#callback;
    const longest = this.#maxLength - TAG_ROOM;
    for (; index < end && pool.canShareWithTx; index++) {
      const length = lengths[index]!;
      if (length < SHORTEST || length > longest) break;
      if (!ring.reserveInPlace(pool, offsets[index]!, length, callback)) break;
    }
    return index;
  }

  /** Copies plain packets into the ring. Returns the first index that it did not take. */
  #forwardCopies({ pool, offsets, lengths }: RxBatch, index: number, end: number): number {
    const ring = this.#ring;
    const callback = this.#callback;
    const longest = this.#maxLength - TAG_ROOM;
    for (; index < end; index++) {
      const length = lengths[index]!;
      const target = length < SHORTEST || length > longest ? -1 : ring.reserve(length, callback);
      if (target < 0) break;
      copyBytes(ring.memory, target, pool.region, offsets[index]!, length);
    }
    return index;
  }

  /** Always copies. The device needs a partial sum in the frame, which other readers must not see. */
  #forwardWithChecksums(batch: RxBatch, index: number): boolean {
    if (!this.#canForward(batch, index)) return this.#skip();
    const length = batch.lengths[index]!;
    const target = this.#reserveWithChecksums(length, false);
    if (target !== NO_ROOM)
      copyBytes(this.#ring.memory, target, batch.memoryOf(index), batch.offsets[index]!, length);
    return target !== NO_ROOM;
  }

  #reserveWithChecksums(length: number, mustApply: boolean): number {
    if (this.#maxLength === 0) throw burstSent();
    return this.#target.checksumRequests.reserve(this.#ring, length, mustApply, this.#callback);
  }

  #handleOf(burst: RxBurst): BurstHandle {
    const last = this.#source;
    return last !== undefined && burst === last ? last : this.#changeSource(burst);
  }

  #changeSource(burst: RxBurst): BurstHandle {
    if (!(burst instanceof BurstHandle)) throw invalidFrame('forward takes a burst from bursts$.');
    this.#inPlace = this.#target.sendsInPlaceFrom(BurstHandle.ownerOf(burst));
    return (this.#source = burst);
  }

  #canForward(batch: RxBatch, index: number): boolean {
    const length = batch.lengths[index]!;
    if (length < SHORTEST || length > this.#maxLength) return false;
    if (batch.anyOffloads !== 0 && mssOf(batch, index) > 0) return false;
    if (length <= this.#maxLength - TAG_ROOM) return true;
    return fitsMtu(batch.memoryOf(index).bytes, batch.offsets[index]!, length, this.#mtu);
  }

  /** Counts a packet that cannot be forwarded. Bad input from the wire must never cause a throw. */
  #skip(): true {
    if (this.#maxLength === 0) throw burstSent();
    this.#target.drops.invalid++;
    return true;
  }

  #check(length: number): void {
    if (length >= SHORTEST && length <= this.#maxLength && (length | 0) === length) return;
    throw this.#maxLength > 0 ? frameLengthError(length, this.#mtu) : burstSent();
  }
}

function checkRange(start: number, end: number, count: number): void {
  if (start >>> 0 === start && end >>> 0 === end && start <= end && end <= count) return;
  throw new RangeError(
    `This burst has ${count} packets, so forwardAll cannot start at ${start} and end at ${end}.`,
  );
}

function burstSent(): GvnicError {
  return new GvnicError(
    'burst-expired',
    'This burst has been sent. Add frames during its callback.',
  );
}
