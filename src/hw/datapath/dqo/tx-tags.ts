import { dqo } from '../../../protocol/dqo.js';
import { IdQueue, ZeroCopyRefs } from '../../memory/buffer-pool.js';
import { NOTHING_PENDING, type SendCallback, type SendStatus, type TxCounters } from '../rings.js';
import { roundUp } from '../../../util/bytes.js';
import { PAGE_SIZE } from '../../../protocol/pci.js';

const FREE = 0;
const POSTED = 1;
/** The device sent a miss completion: the packet took a slow path, and awaits its re-injection. */
const MISSED = 2;
/** The re-injection timed out and the send is unconfirmed, but the device may still use the tag. */
const QUARANTINED = 3;

/**
 * Tracks the state of each packet in flight by its completion tag. `complete`, `miss` and
 * `reinject` return false, and change nothing, if that completion is invalid in the tag's state.
 */
export class TxTags {
  inFlight = 0;
  deadline = Infinity;

  readonly #buffers: TxBuffers;
  readonly #counters: TxCounters;
  readonly #free: IdQueue;
  readonly #states: Uint8Array;
  readonly #lengths: Int32Array;
  readonly #callbacks: (SendCallback | undefined)[];
  /** Each tag's serial number, which gives the order in which tags were taken, modulo 2^32. */
  readonly #serials: Int32Array;
  #nextSerial = 0;
  #committedSerial = 0;
  /** The time at which each missed or quarantined tag times out. */
  readonly #deadlines = new Map<number, number>();

  constructor(buffers: TxBuffers, counters: TxCounters) {
    const length = buffers.tagCount;
    this.#buffers = buffers;
    this.#counters = counters;
    this.#free = new IdQueue(length);
    this.#states = new Uint8Array(length);
    this.#lengths = new Int32Array(length);
    this.#callbacks = Array<undefined>(length).fill(undefined);
    this.#serials = new Int32Array(length);
  }

  get freeCount(): number {
    return this.#free.count;
  }

  take(length: number, callback: SendCallback | undefined): number {
    const tag = this.#free.take();
    this.#states[tag] = POSTED;
    this.#lengths[tag] = length;
    this.#serials[tag] = this.#nextSerial;
    this.#nextSerial = (this.#nextSerial + 1) | 0;
    if (callback !== undefined) this.#callbacks[tag] = callback;
    this.inFlight++;
    return tag;
  }

  commit(): void {
    this.#committedSerial = this.#nextSerial;
  }

  rollBack(): void {
    this.#states.forEach((state, tag) => {
      if (state !== POSTED || ((this.#serials[tag]! - this.#committedSerial) | 0) < 0) return;
      this.#counters.cancelled++;
      this.#settle(tag, 'cancelled');
      this.#release(tag);
    });
  }

  complete(tag: number): boolean {
    if (this.#states[tag] !== POSTED) return false;
    this.#settleSent(tag);
    this.#release(tag);
    return true;
  }

  miss(tag: number, now: number): boolean {
    if (this.#states[tag] !== POSTED) return false;
    this.#counters.missed++;
    this.#setStateUntil(tag, MISSED, now + dqo.reinjectionTimeoutSeconds * 1000);
    return true;
  }

  reinject(tag: number): boolean {
    if (!this.#deadlines.delete(tag)) return false;
    if (this.#deadlines.size === 0) this.deadline = Infinity;
    if (this.#states[tag] === MISSED) this.#settleSent(tag);
    this.#release(tag);
    return true;
  }

  expire(now: number): void {
    this.deadline = Infinity;
    for (const [tag, deadline] of this.#deadlines) {
      if (deadline > now) {
        this.deadline = Math.min(this.deadline, deadline);
      } else if (this.#states[tag] === MISSED) {
        this.#settleUnconfirmed(tag);
        this.#setStateUntil(tag, QUARANTINED, now + dqo.tagQuarantineSeconds * 1000);
      } else {
        this.#deadlines.delete(tag);
        this.#release(tag);
      }
    }
  }

  /** Returns the oldest posted packet's serial. Missed packets have their own timeout instead. */
  oldestPending(): number {
    let age = 0;
    this.#states.forEach((state, tag) => {
      if (state === POSTED) age = Math.max(age, (this.#nextSerial - this.#serials[tag]!) | 0);
    });
    return age === 0 ? NOTHING_PENDING : (this.#nextSerial - age) >>> 0;
  }

  retire(): void {
    if (this.#free.count === this.#states.length) return;
    this.#states.forEach((state, tag) => {
      if (state === POSTED || state === MISSED) this.#settleUnconfirmed(tag);
      if (state !== FREE) this.#release(tag);
    });
    this.#deadlines.clear();
  }

  #setStateUntil(tag: number, state: number, until: number): void {
    this.#states[tag] = state;
    this.#deadlines.set(tag, until);
    this.deadline = Math.min(this.deadline, until);
  }

  #settleSent(tag: number): void {
    this.#counters.sent++;
    this.#counters.bytes += this.#lengths[tag]!;
    this.#settle(tag, 'sent');
  }

  #settleUnconfirmed(tag: number): void {
    this.#counters.unconfirmed++;
    this.#settle(tag, 'unconfirmed');
  }

  #settle(tag: number, status: SendStatus): void {
    this.inFlight--;
    const callback = this.#callbacks[tag];
    if (callback === undefined) return;
    this.#callbacks[tag] = undefined;
    callback.settle(status);
  }

  #release(tag: number): void {
    this.#states[tag] = FREE;
    this.#buffers.release(tag);
    this.#free.give(tag);
  }
}

/** Short frames are packed in buffers of 1, 2 or 4 cache lines, which helps driver and device. */
const LINE_BYTES = 64;
const MAX_TINY = 4 * LINE_BYTES;
export const SMALL_BUFFER = 2048;
/** A large buffer holds the longest non-TSO frame that DQO allows, in whole pages. */
export const LARGE_BUFFER = 3 * PAGE_SIZE;
const NONE = -1;

/**
 * TX buffers for frames that complete in any order. Each tag owns three tiny buffers and a small
 * one, so the common case allocates nothing. The remaining memory is a pool of large buffers.
 */
export class TxBuffers {
  readonly tagCount: number;
  readonly zeroCopyRefs: ZeroCopyRefs;
  readonly #largeStart: number;
  /** Free large buffers. Completions never name them, so LIFO reuse is safe, and stays in cache. */
  readonly #freeLarge: number[];
  /** The head of each tag's linked list of large buffers. A TSO frame takes several. */
  readonly #largeOfTag: Int32Array;
  readonly #nextLarge: Int32Array;

  constructor(bytes: number, maxTags: number) {
    this.tagCount = Math.min(maxTags, bytes / 2 / SMALL_BUFFER);
    this.zeroCopyRefs = new ZeroCopyRefs(this.tagCount);
    this.#largeStart = roundUp(
      this.tagCount * (SMALL_BUFFER + 2 * MAX_TINY - LINE_BYTES),
      PAGE_SIZE,
    );
    const length = Math.floor((bytes - this.#largeStart) / LARGE_BUFFER);
    this.#freeLarge = Array.from({ length }, (_, id) => length - 1 - id);
    this.#nextLarge = new Int32Array(length);
    this.#largeOfTag = new Int32Array(this.tagCount).fill(NONE);
  }

  /** Returns the offset of the tag's own buffer for a frame of up to `SMALL_BUFFER` bytes. */
  dedicatedOffset(tag: number, length: number): number {
    if (length > MAX_TINY) return tag * SMALL_BUFFER;
    const size =
      length <= LINE_BYTES ? LINE_BYTES : length <= 2 * LINE_BYTES ? 2 * LINE_BYTES : MAX_TINY;
    // The buffers of each size follow those of the smaller sizes.
    return this.tagCount * (SMALL_BUFFER + size - LINE_BYTES) + tag * size;
  }

  hasRoomFor(length: number): boolean {
    return this.#freeLarge.length * LARGE_BUFFER >= length;
  }

  /** Gives `tag` a large buffer, and returns its offset. */
  takeLarge(tag: number): number {
    const id = this.#freeLarge.pop()!;
    this.#nextLarge[id] = this.#largeOfTag[tag]!;
    this.#largeOfTag[tag] = id;
    return this.#largeStart + id * LARGE_BUFFER;
  }

  release(tag: number): void {
    this.zeroCopyRefs.release(tag);
    if (this.#freeLarge.length === this.#nextLarge.length) return;
    for (let id = this.#largeOfTag[tag]!; id !== NONE; id = this.#nextLarge[id]!)
      this.#freeLarge.push(id);
    this.#largeOfTag[tag] = NONE;
  }
}
