import { dqo } from '../../../protocol/dqo.js';
import { IdQueue, ZeroCopyRefs } from '../../memory/buffer-pool.js';
import { NOTHING_PENDING, type SendCallback, type SendStatus, type TxCounters } from '../rings.js';
import { SendCallbacks } from '../send-callbacks.js';
import { CACHE_LINE, roundUp } from '../../../util/bytes.js';
import { PAGE_SIZE } from '../../../protocol/pci.js';

/** A packet that had a miss completion: it took a slow path, and awaits its re-injection. */
interface Miss {
  readonly length: number;
  deadline: number;
  /** The re-injection timed out and the send is unconfirmed, but the device may still use the tag. */
  isQuarantined: boolean;
}

/** Tracks each packet in flight by its completion tag. A tag is free, posted or in `#misses`. */
export class TxTags {
  deadline = Infinity;

  declare private readonly buffers: TxBuffers;
  declare private readonly counters: TxCounters;
  declare private readonly free: IdQueue;
  /** The length of each posted tag's packet, and 0 for every other tag. */
  declare private readonly postedLengths: Int32Array;
  declare private readonly callbacks: SendCallbacks;
  /** Each tag's serial number, which gives the order in which tags were taken, modulo 2^32. */
  declare private readonly serials: Int32Array;
  private committedSerial = 0;
  private readonly misses = new Map<number, Miss>();
  private quarantined = 0;

  constructor(buffers: TxBuffers, counters: TxCounters) {
    const length = buffers.tagCount;
    this.buffers = buffers;
    this.counters = counters;
    this.free = new IdQueue(length);
    this.postedLengths = new Int32Array(length);
    this.callbacks = new SendCallbacks(length);
    this.serials = new Int32Array(length);
  }

  get freeCount(): number {
    return this.free.count;
  }

  get inFlight(): number {
    return this.buffers.tagCount - this.free.count - this.quarantined;
  }

  /** Returns the free tag that `take` would return after `skipped` other calls. */
  peek(skipped: number): number {
    return this.free.peek(skipped);
  }

  take(length: number, callback: SendCallback | undefined): number {
    const free = this.free;
    const serial = free.taken;
    const tag = free.take();
    this.postedLengths[tag] = length;
    this.serials[tag] = serial;
    if (callback !== undefined) this.callbacks.set(tag, callback);
    return tag;
  }

  commit(): void {
    this.committedSerial = this.free.taken;
  }

  rollBack(): void {
    this.postedLengths.forEach((length, tag) => {
      if (length === 0 || ((this.serials[tag]! - this.committedSerial) | 0) < 0) return;
      this.settle(tag, 'cancelled');
      this.release(tag);
    });
  }

  /** Returns the packet's length, for the caller to count as sent, or 0 if the tag is not posted. */
  complete(tag: number): number {
    const length = this.postedLengths[tag];
    if (!length) return 0;
    this.callbacks.settle(tag, 'sent');
    this.release(tag);
    return length;
  }

  /** Returns false, and changes nothing, if the tag is not posted. */
  miss(tag: number, now: number): boolean {
    const length = this.postedLengths[tag];
    if (!length) return false;
    const deadline = now + dqo.reinjectionTimeoutSeconds * 1000;
    this.counters.missed++;
    this.postedLengths[tag] = 0;
    this.misses.set(tag, { length, deadline, isQuarantined: false });
    this.deadline = Math.min(this.deadline, deadline);
    return true;
  }

  /** Returns false, and changes nothing, if the tag has had no miss. */
  reinject(tag: number): boolean {
    const miss = this.misses.get(tag);
    if (miss === undefined) return false;
    if (!miss.isQuarantined) {
      this.counters.bytes += miss.length;
      this.settle(tag, 'sent');
    }
    this.releaseMissed(tag, miss);
    if (this.misses.size === 0) this.deadline = Infinity;
    return true;
  }

  expire(now: number): void {
    this.deadline = Infinity;
    for (const [tag, miss] of this.misses) {
      if (miss.deadline <= now) {
        if (miss.isQuarantined) {
          this.releaseMissed(tag, miss);
          continue;
        }
        miss.isQuarantined = true;
        miss.deadline = now + dqo.tagQuarantineSeconds * 1000;
        this.quarantined++;
        this.settle(tag, 'unconfirmed');
      }
      this.deadline = Math.min(this.deadline, miss.deadline);
    }
  }

  /** Returns the oldest posted packet's serial. Missed packets have their own timeout instead. */
  oldestPending(): number {
    const next = this.free.taken;
    let age = 0;
    this.postedLengths.forEach((length, tag) => {
      if (length > 0) age = Math.max(age, (next - this.serials[tag]!) | 0);
    });
    return age === 0 ? NOTHING_PENDING : (next - age) >>> 0;
  }

  retire(): void {
    if (this.free.count === this.buffers.tagCount) return;
    this.postedLengths.forEach((length, tag) => {
      const miss = this.misses.get(tag);
      if (length === 0 && miss === undefined) return;
      if (!miss?.isQuarantined) this.settle(tag, 'unconfirmed');
      if (miss === undefined) this.release(tag);
      else this.releaseMissed(tag, miss);
    });
  }

  private settle(tag: number, status: SendStatus): void {
    this.counters[status]++;
    this.callbacks.settle(tag, status);
  }

  private releaseMissed(tag: number, { isQuarantined }: Miss): void {
    if (isQuarantined) this.quarantined--;
    this.misses.delete(tag);
    this.release(tag);
  }

  private release(tag: number): void {
    this.postedLengths[tag] = 0;
    this.buffers.release(tag);
    this.free.give(tag);
  }
}

/** Short frames are packed in buffers of 1, 2 or 4 cache lines, which helps driver and device. */
const LINE_BYTES = CACHE_LINE;
const MAX_TINY = 4 * LINE_BYTES;
const SMALL_BYTES = 2048;
export const SMALL_BUFFER: number = SMALL_BYTES;
/** A large buffer holds the longest non-TSO frame that DQO allows, in whole pages. */
export const LARGE_BUFFER = 3 * PAGE_SIZE;
const NONE = -1;

/**
 * TX buffers for frames that complete in any order. Each tag owns three tiny buffers and a small
 * one, so the common case allocates nothing. The remaining memory is a pool of large buffers.
 */
export class TxBuffers {
  declare readonly tagCount: number;
  declare readonly zeroCopyRefs: ZeroCopyRefs;
  declare private readonly largeStart: number;
  /** Free large buffers. Completions never name them, so LIFO reuse is safe, and stays in cache. */
  declare private readonly freeLarge: number[];
  /** The head of each tag's linked list of large buffers. A TSO frame takes several. */
  declare private readonly largeOfTag: Int32Array;
  declare private readonly nextLarge: Int32Array;
  private largeInUse = 0;

  constructor(bytes: number, maxTags: number) {
    this.tagCount = Math.min(maxTags, bytes / 2 / SMALL_BUFFER) | 0;
    this.zeroCopyRefs = new ZeroCopyRefs(this.tagCount);
    this.largeStart = roundUp(
      this.tagCount * (SMALL_BUFFER + 2 * MAX_TINY - LINE_BYTES),
      PAGE_SIZE,
    );
    const length = Math.floor((bytes - this.largeStart) / LARGE_BUFFER);
    this.freeLarge = Array.from({ length }, (_, id) => length - 1 - id);
    this.nextLarge = new Int32Array(length);
    this.largeOfTag = new Int32Array(this.tagCount).fill(NONE);
  }

  /** Returns the offset of the tag's own buffer for a frame of up to `SMALL_BUFFER` bytes. */
  dedicatedOffset(tag: number, length: number): number {
    if (length > MAX_TINY) return tag * SMALL_BYTES;
    const size =
      length <= LINE_BYTES ? LINE_BYTES : length <= 2 * LINE_BYTES ? 2 * LINE_BYTES : MAX_TINY;
    // The buffers of each size follow those of the smaller sizes.
    return this.tagCount * (SMALL_BYTES + size - LINE_BYTES) + tag * size;
  }

  hasRoomFor(length: number): boolean {
    return this.freeLarge.length * LARGE_BUFFER >= length;
  }

  /** Gives `tag` a large buffer, and returns its offset. */
  takeLarge(tag: number): number {
    const id = this.freeLarge.pop()!;
    this.nextLarge[id] = this.largeOfTag[tag]!;
    this.largeOfTag[tag] = id;
    this.largeInUse++;
    return this.largeStart + id * LARGE_BUFFER;
  }

  release(tag: number): void {
    this.zeroCopyRefs.release(tag);
    if (this.largeInUse > 0) this.releaseLarge(tag);
  }

  private releaseLarge(tag: number): void {
    for (let id = this.largeOfTag[tag]!; id !== NONE; id = this.nextLarge[id]!) {
      this.freeLarge.push(id);
      this.largeInUse--;
    }
    this.largeOfTag[tag] = NONE;
  }
}
