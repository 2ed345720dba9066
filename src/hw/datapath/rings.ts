// The ring interfaces and counters that the layers above use, whatever the descriptor format.
import type { Memory } from '../../util/bytes.js';
import { copyInto } from '../../util/copy.js';
import type { BufferPool } from '../memory/buffer-pool.js';
import type { RingsView } from './ring-view.js';
import type { RxBatch } from './rx-batch.js';

/**
 * The outcome of a send. `sent`: the device completed the frame. `unconfirmed`: the device held it
 * at a reset or a timeout, so it may or may not have left. `cancelled`: the device never had it.
 */
export type SendStatus = 'sent' | 'unconfirmed' | 'cancelled';

/**
 * Why a send was cancelled. `closed`: the NIC closed or failed. `overflow`: 64 MiB of frames were
 * already waiting in the TX queue. `too-long`: the MTU was lowered while the frame waited.
 */
export type CancelReason = 'closed' | 'overflow' | 'too-long';

/** Receives the outcome of a send, exactly once. `settle` must not call back into the queue. */
export interface SendCallback {
  settle(status: SendStatus, reason?: CancelReason): void;
}

/** The counters of one TX queue. None of them ever decreases. */
export class TxCounters {
  /** Frames that the device completed. */
  sent = 0;
  /** Frames that the device held at a reset or a timeout. They may or may not have left. */
  unconfirmed = 0;
  /** Frames that were given up before the device had them. */
  cancelled = 0;
  /** The total bytes of the frames counted in `sent`. */
  bytes = 0;
  /** DQO miss completions, by which the device says that a frame has taken a slow path. */
  missed = 0;
  /** Completions that matched no frame in flight, and were ignored. */
  invalidCompletions = 0;
}

/**
 * Dropped packets, each counted under one reason. Only `unsubscribed` and `overflow` can decrease,
 * and only if a pipeline delivers a packet to a consumer again after it was discarded.
 */
export class RxDrops {
  /** The device flagged the packet as bad. */
  error = 0;
  /** The packet's descriptors were invalid, or its last descriptor never came. */
  malformed = 0;
  /** Nothing was subscribed, or the consumer failed or unsubscribed while the packet waited. */
  unsubscribed = 0;
  /**
   * A full consumer discarded the packet by its `overflow` policy. `sendAll` counts such drops in
   * `tx.dropped` instead.
   */
  overflow = 0;
  /** The packet was still waiting when the NIC closed or failed, or its queue or worker ended. */
  closed = 0;
}

/**
 * The counters of one RX queue. Each packet in `received` is also counted in `packets`, in
 * `filtered` or under one reason in `dropped`, unless it still waits in the queue's backlog. For
 * monitoring, use `received` and `receivedBytes`, which never decrease.
 */
export class RxCounters {
  /** Packets that the driver took from its rings, delivered or not. This never decreases. */
  received = 0;
  /** The bytes of `received`, except `error` and `malformed` packets. This never decreases. */
  receivedBytes = 0;
  /**
   * Packets delivered, including those that wait in a consumer. If the consumer discards a waiting
   * packet, the packet moves to `dropped`, so this count can decrease.
   */
  packets = 0;
  /** The total bytes of `packets`. This decreases when `packets` does. */
  bytes = 0;
  /** Packets that the NIC's `filter` rejected. They are neither delivered nor dropped. */
  filtered = 0;
  /** Packets that the driver dropped, by reason. */
  readonly dropped = new RxDrops();
  /** Completions that named no posted buffer, and were ignored. */
  invalidCompletions = 0;
}

/** The checksum or TSO offload of one TCP or UDP frame. Offsets count from the frame's start. */
export interface Offload {
  readonly l3: number;
  readonly l4: number;
  readonly headerLength: number;
  /** The offset of the checksum field from the start of the L4 header. */
  readonly checksumOffset: number;
  /** The one's complement sum of the pseudo-header, without its length field. */
  readonly seed: number;
  /** The segment size for TSO, or 0 for checksum offload alone. */
  readonly mss: number;
  readonly tcp: boolean;
  readonly ipv6: boolean;
}

/** Writes the pseudo-header sum plus `length` to the L4 checksum field, as the device expects. */
export function seedChecksum(
  { view }: Memory,
  frame: number,
  offload: Offload,
  length: number,
): void {
  view.setUint16(
    frame + offload.l4 + offload.checksumOffset,
    ((offload.seed + length - 1) % 0xffff) + 1,
  );
}

export const NO_ROOM = -1;
export const NOTHING_PENDING = -1;

interface Ring {
  /** A message that is set when the device breaks the protocol in a way that needs a reset. */
  readonly fault: string | undefined;
  /** Whether the device has written something that the driver has not read. */
  hasWork(): boolean;
  inspect(): RingsView;
}

export interface TxRing extends Ring {
  /** The DMA memory that frames are copied into for sending. */
  readonly memory: Memory;
  /** The number of frames that have been reserved, and whose outcome is not known yet. */
  readonly inFlight: number;
  /** The time at which `expire` should next be called, on the same clock as `reap`'s `now`. */
  readonly deadline: number;
  /** The slot that the next reserved frame's first descriptor will have. */
  readonly nextSlot: number;
  /** Reserves descriptors and a buffer for a frame. Returns the `memory` offset, or `NO_ROOM`. */
  reserve(length: number, callback: SendCallback | undefined): number;
  /** Adds checksum offload to the frame that `reserve` put at `slot`, before it is committed. */
  offloadChecksum(slot: number, l4: number, checksumOffset: number): void;
  /** Copies in a frame that needs offloads, and reserves it. Returns false if there is no room. */
  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean;
  /** Reserves a descriptor to send a frame from its RX buffer, with no copy. RDA formats only. */
  reserveInPlace(
    pool: BufferPool,
    offset: number,
    length: number,
    callback?: SendCallback,
  ): boolean;
  /** Hands the reserved frames to the device. */
  commit(): void;
  /** Cancels the frames that were reserved since the last `commit`. */
  rollBack(): void;
  /** Reads completions and returns their count. Never call this between `reserve` and `commit`. */
  reap(now: number): number;
  expire(now: number): void;
  /** Identifies the oldest frame in flight, to detect stalls. Returns `NOTHING_PENDING` if none. */
  oldestPending(): number;
  /** Call this before a reset, to save the completion state that the reset could erase. */
  expectReset?(): void;
  /** Reports every frame in flight as unconfirmed, once the device has been reset. */
  retire(): void;
}

/** Reserves room for a frame, and copies it in. Returns false if there is no room. */
export function reserveCopy(
  ring: TxRing,
  frame: Uint8Array,
  callback: SendCallback | undefined,
): boolean {
  const offset = ring.reserve(frame.length, callback);
  if (offset !== NO_ROOM) copyInto(ring.memory, offset, frame);
  return offset !== NO_ROOM;
}

export interface RxRing extends Ring {
  readonly pool: BufferPool;
  /** The number of buffers posted to the device whose completions the driver has not read yet. */
  readonly posted: number;
  /** Moves finished packets into `batch`, and returns how many completions it read. */
  drain(batch: RxBatch): number;
  /** Posts free buffers from the pool to the device. */
  refill(): void;
  /** Records a reading of the NIC's clock. Only DQO, which has timestamps, implements this. */
  addClockReading?(reading: bigint, askedAt: number, mayDelayCompletions: boolean): void;
  /** Returns the posted buffers to the pool, once the device has been reset. */
  retire(): void;
}
