// What a queue looks like from above, whatever its descriptor format.
import type { Memory } from '../../util/bytes.js';
import { copyInto } from '../../util/copy.js';
import type { BufferPool } from '../memory/buffer-pool.js';
import type { RingsView } from './ring-view.js';
import type { RxBatch } from './rx-batch.js';

/**
 * What became of a frame. `sent`: the device completed it. `unconfirmed`: the device had it when it
 * was reset or timed out, so it may or may not have left. `cancelled`: the device never had it.
 */
export type SendStatus = 'sent' | 'unconfirmed' | 'cancelled';

/** The NIC closed or failed; too many frames were waiting; or the MTU fell while it waited. */
export type CancelReason = 'closed' | 'overflow' | 'too-long';

/** Hears once what became of a frame. It must not call back into the queue. */
export interface SendCallback {
  settle(status: SendStatus, reason?: CancelReason): void;
}

/** None of these ever falls. */
export class TxCounters {
  sent = 0;
  unconfirmed = 0;
  cancelled = 0;
  /** Of the frames that were sent. */
  bytes = 0;
  /** DQO miss completions. */
  missed = 0;
  /** Completions that named nothing in flight, and were ignored. */
  invalidCompletions = 0;
}

/**
 * Each dropped packet is under one reason. `unsubscribed` and `overflow` can fall, but only if a
 * pipeline brings a packet to a consumer again after it was discarded. The others never fall.
 */
export class RxDrops {
  /** The device flagged the packet as bad. */
  error = 0;
  /** Its descriptors made no sense, or it was never finished. */
  malformed = 0;
  /** Nothing was subscribed, or its consumer failed or left while it waited. */
  unsubscribed = 0;
  /** Its consumer was full, did not hold it back, and followed its `overflow` policy. */
  overflow = 0;
  /** It was still held back when the NIC closed or failed, its queue was removed, or its worker ended. */
  closed = 0;
}

export class RxCounters {
  /** Packets that the driver took from its rings, whatever became of them. It never falls. */
  received = 0;
  /** Their bytes, but for packets dropped as `error` or `malformed`. It never falls. */
  receivedBytes = 0;
  /** Packets delivered. It can fall: a packet that waits in a consumer moves to `dropped` if it is discarded there. */
  packets = 0;
  /** The bytes of `packets`. It can fall with them. */
  bytes = 0;
  /** Packets that the NIC's `filter` rejected. They are neither delivered nor dropped. */
  filtered = 0;
  readonly dropped = new RxDrops();
  /** Completions that named no posted buffer, and were ignored. */
  invalidCompletions = 0;
}

/** What the device is to do to a TCP or UDP frame. Offsets count from the start of the frame. */
export interface Offload {
  readonly l3: number;
  readonly l4: number;
  readonly headerLength: number;
  /** From `l4`. */
  readonly checksumOffset: number;
  /** The sum of the pseudo-header, without its length. */
  readonly seed: number;
  /** 0 for a checksum alone. */
  readonly mss: number;
  readonly tcp: boolean;
  readonly ipv6: boolean;
}

/** Puts the sum of the pseudo-header, with `length` in it, where the device expects to find it. */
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
  /** Set when the device has broken the protocol in a way that only a reset mends. */
  readonly fault: string | undefined;
  /** Whether the device has written something that the driver has not read. */
  hasWork(): boolean;
  inspect(): RingsView;
}

export interface TxRing extends Ring {
  /** Where frames are written. */
  readonly memory: Memory;
  /** Frames that have not settled. */
  readonly inFlight: number;
  /** When `expire` next has work, on the clock given to `reap`. */
  readonly deadline: number;
  /** Takes credit for a frame and returns its offset in `memory`, or `NO_ROOM`. */
  reserve(length: number, callback: SendCallback | undefined): number;
  /** Like `reserve`, and copies the frame in. Returns false if there is no credit. */
  reserveOffloaded(frame: Uint8Array, offload: Offload, callback: SendCallback): boolean;
  /** Takes credit for a frame that stays in its RX buffer. Only where the format has no page lists. */
  reserveInPlace(
    pool: BufferPool,
    offset: number,
    length: number,
    callback?: SendCallback,
  ): boolean;
  /** Hands the reserved frames to the device. */
  commit(): void;
  /** Takes back the reserved frames, which settle as cancelled. */
  rollBack(): void;
  /** Reads completions, and returns how many there were. Not between `reserve` and `commit`. */
  reap(now: number): number;
  expire(now: number): void;
  /** A number that changes when the frame that has waited longest does, or `NOTHING_PENDING`. */
  oldestPending(): number;
  /** Keeps what a reset could wipe. */
  expectReset?(): void;
  /** Settles all that is in flight as unconfirmed. */
  retire(): void;
}

/** Takes credit for a frame, and copies it in. Returns false if there is none. */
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
  /** Buffers that the device was given, and that the driver has not read a completion for. */
  readonly posted: number;
  /** Moves finished packets into `batch`, and returns how many completions it read. */
  drain(batch: RxBatch): number;
  /** Posts the buffers that are free. */
  refill(): void;
  /** Takes a reading of the NIC's clock, in the formats that have timestamps. */
  noteClock?(reading: bigint, askedAt: number, mayHoldBack: boolean): void;
  /** Takes back the buffers that a device, now reset, never used. */
  retire(): void;
}
