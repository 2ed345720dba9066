import { isBytes } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import { GvnicError } from '../../util/errors.js';
import { NO_ROOM, reserveCopy, type SendCallback, type TxRing } from '../../hw/datapath/rings.js';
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

/** Frames written straight into the device's buffers. It is valid during its callback only. */
export interface TxBurst {
  /** The memory that `add` hands out parts of. It is not cleared between frames. */
  readonly bytes: Uint8Array;
  /** The same memory as `bytes`. */
  readonly view: DataView;
  /**
   * Adds a frame and returns the offset to write it at, or -1 if the queue has no credit. One that
   * is only short enough with VLAN tags, and is given too few, makes `sendBurst` throw.
   */
  add(length: number): number;
  /** Adds a copy of a frame. Returns false if the queue has no credit. */
  push(frame: Uint8Array): boolean;
  /**
   * Adds packet `index` of a received burst, so edit it first. Returns false if the queue has no
   * credit. Within one NIC, the RDA formats send it from where it lies, with no copy. A packet that
   * is too short, too long or merged by RSC is counted in `stats().tx.dropped.invalid`, and left out.
   */
  forward(burst: RxBurst, index: number): boolean;
}

/** The TX queue behind a burst. */
export interface BurstTarget {
  /** Whether it can send from this RX queue's buffers. It then wakes that queue as it frees them. */
  sendsInPlaceFrom(owner: BufferOwner): boolean;
  readonly drops: TxDrops;
}

export class BurstWriter implements TxBurst {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly #ring: TxRing;
  readonly #mtu: number;
  /** 0 once the burst has ended, so that one comparison checks length and validity. */
  #maxLength: number;
  readonly #target: BurstTarget;
  readonly #callback: SendCallback | undefined;
  /** The burst that `forward` last had a packet from, and whether that needs no copy. */
  #source: BurstHandle | undefined;
  #inPlace = false;
  /** Frames that may be this long only if they turn out to have VLAN tags. */
  #needTags: { offset: number; length: number }[] | undefined;

  constructor(ring: TxRing, mtu: number, target: BurstTarget, callback?: SendCallback) {
    this.#callback = callback;
    this.#target = target;
    this.bytes = ring.memory.bytes;
    this.view = ring.memory.view;
    this.#ring = ring;
    this.#mtu = mtu;
    this.#maxLength = maxFrameLength(mtu, MAX_VLAN_TAGS);
  }

  add(length: number): number {
    this.#check(length);
    const offset = this.#ring.reserve(length, this.#callback);
    if (length > this.#maxLength - TAG_ROOM && offset !== NO_ROOM)
      (this.#needTags ??= []).push({ offset, length });
    return offset;
  }

  push(bytes: Uint8Array): boolean {
    if (!isBytes(bytes)) throw invalidFrame('A frame in a burst must be a Uint8Array.');
    if (frameProblem(bytes, this.#mtu)) throw frameLengthError(bytes.length, this.#mtu);
    this.#check(bytes.length);
    return reserveCopy(this.#ring, bytes, this.#callback);
  }

  forward(burst: RxBurst, index: number): boolean {
    const batch = BurstHandle.batchOf(this.#handleOf(burst), index);
    const offset = batch.offsets[index]!;
    const length = batch.lengths[index]!;
    const isPlain =
      length >= SHORTEST && length <= this.#maxLength - TAG_ROOM && batch.anyOffloads === 0;
    if (!isPlain && !this.#canForward(batch, index)) return this.#skip();
    if (this.#inPlace && batch.isInPool(index) && batch.pool.canShareWithTx)
      return this.#ring.reserveInPlace(batch.pool, offset, length, this.#callback);
    const target = this.#ring.reserve(length, this.#callback);
    if (target !== NO_ROOM)
      copyBytes(this.#ring.memory, target, batch.memoryOf(index), offset, length);
    return target !== NO_ROOM;
  }

  /** For when the frames have been written. */
  static checkTags(writer: BurstWriter): void {
    if (writer.#needTags === undefined) return;
    for (const { offset, length } of writer.#needTags) {
      if (!fitsMtu(writer.bytes, offset, length, writer.#mtu))
        throw frameLengthError(length, writer.#mtu);
    }
  }

  static end(writer: BurstWriter): void {
    writer.#maxLength = 0;
  }

  #handleOf(burst: RxBurst): BurstHandle {
    const last = this.#source;
    if (last !== undefined && burst === last) return last;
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

  /** What comes from the wire must not be able to make a forwarder throw. */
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

function burstSent(): GvnicError {
  return new GvnicError(
    'burst-expired',
    'This burst has been sent. Add frames during its callback.',
  );
}
