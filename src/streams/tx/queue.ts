// `tx` is the sending side of a queue pair. Start here, with the frames that wait for the ring.
// send.ts and burst.ts are the two ways in.
import { finalize, first, Observable, startWith, Subject } from 'rxjs';
import { Alarm } from '../../util/clock.js';
import { Fifo } from '../../util/fifo.js';
import {
  NOTHING_PENDING,
  reserveCopy,
  type TxCounters,
  type CancelReason,
  type SendCallback,
  type TxRing,
} from '../../hw/datapath/rings.js';
import type { QueueWithIrq } from '../../hw/datapath/queue-pair.js';
import { SignalMulticast } from '../backpressure/multicast.js';
import { Valve } from '../backpressure/valve.js';
import { segmentStillFits, type TxSegment, type TxLimits } from '../../hw/datapath/frames.js';
import { recycleTsoBuffer } from '../../hw/datapath/tso-buffers.js';
import type { PairProgress } from '../progress.js';
import { Queue, type QueueContext, type PollResult } from '../queue.js';
import type { BufferOwner } from '../rx/burst.js';
import type { TxDrops } from './send.js';
import { ChecksumRequests } from '../../hw/datapath/checksum-requests.js';
import { BurstWriter, type BurstTarget, type TxBurst } from './burst.js';

/** A frame that the TX queue has accepted, but has not yet posted to the device. */
export interface WaitingFrame extends TxSegment {
  /** The queue that the application chose, if any. Another queue is used while it is removed. */
  readonly chosen: TxStream | undefined;
  readonly callback: SendCallback;
}

/** The queue applies backpressure when this many frames wait. */
const HIGH_WATER = 256;
/** When this many frames wait, they are posted at once, without waiting for the microtask. */
const DOORBELL_BATCH = 64;
/** Frames beyond this are cancelled, which bounds memory if the caller ignores backpressure. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** The approximate memory that a waiting frame uses besides its own bytes. */
const FRAME_OVERHEAD = 256;

export class TxStream extends Queue implements BurstTarget {
  readonly checksumRequests = new ChecksumRequests();
  readonly valve = new Valve();
  limits: TxLimits = { mtu: 0, maxTsoLength: 0, udpSegmentation: false };

  readonly #credit = new SignalMulticast();
  readonly credit$ = new Observable<void>((subscriber) => {
    this.announceCredit();
    return this.#credit.values$.subscribe(subscriber);
  });

  #attached: QueueWithIrq<TxRing> | undefined;
  #writingBurst = false;
  #draining = false;
  readonly #afterPoll = new Subject<void>();
  #hasNewCredit = false;
  readonly #waiting = new Fifo<WaitingFrame>();
  #waitingBytes = 0;
  #postScheduled = false;
  /** The `#progressMarker` at the watchdog's last check. It is cleared when the marker changes. */
  #oldest: number | undefined;
  /** The RX queues whose buffers this ring can send from, and those with buffers in flight here. */
  #inPlaceRxQueues: readonly BufferOwner[] = [];
  readonly #rxQueuesToWake: BufferOwner[] = [];
  readonly #expiry = new Alarm(this.context.clock, (at) => this.#expire(at));

  /** `drops` is shared by all the NIC's queues. */
  constructor(
    index: number,
    context: QueueContext,
    readonly counters: TxCounters,
    readonly progress: PairProgress,
    readonly drops: TxDrops,
  ) {
    super(index, context);
  }

  get backlog(): number {
    return this.#waiting.length;
  }

  get inFlight(): number {
    return this.ring?.inFlight ?? 0;
  }

  protected get packetCount(): number {
    return this.counters.sent;
  }

  protected get ring(): TxRing | undefined {
    return this.#attached?.ring;
  }

  attach(attached: QueueWithIrq<TxRing>, inPlaceRxQueues: readonly BufferOwner[]): void {
    this.#attached = attached;
    this.#inPlaceRxQueues = inPlaceRxQueues;
    this.#draining = false;
    this.#oldest = undefined;
  }

  protected work(): Observable<never> {
    const attached = this.#attached!;
    return this.pollLoop<never>(attached, () => this.#poll(attached.ring)).pipe(
      finalize(() => this.#expiry.set(Infinity)),
    );
  }

  /** Stops posting to this ring, and emits once no frame is in flight. */
  finishInFlight(): Observable<unknown> {
    this.#draining = true;
    return this.#afterPoll.pipe(
      startWith(undefined),
      first(() => this.inFlight === 0),
    );
  }

  /** Removes and returns the waiting frames, so that the router can redistribute them. */
  takeWaiting(): WaitingFrame[] {
    this.#waitingBytes = this.progress.waitingFrames = 0;
    return [...this.#waiting.drain()];
  }

  /** Queues a frame without checking `MAX_WAITING_BYTES`, which it has already passed. */
  addWaiting(frame: WaitingFrame): void {
    this.#waiting.push(frame);
    this.progress.waitingFrames = this.#waiting.length;
    this.#waitingBytes += frame.bytes.length + FRAME_OVERHEAD;
  }

  enqueue(frame: WaitingFrame): void {
    if (this.context.shutdown.ended) return this.#cancel(frame, 'closed');
    if (this.#waitingBytes >= MAX_WAITING_BYTES) return this.#cancel(frame, 'overflow');
    this.addWaiting(frame);
    if (this.#waiting.length >= DOORBELL_BATCH) this.#post();
    if (this.#postScheduled) return;
    this.#postScheduled = true;
    queueMicrotask(() => {
      this.#postScheduled = false;
      this.#post();
    });
  }

  sendBurst(write: (burst: TxBurst) => void, callback?: SendCallback): number {
    this.#post();
    const ring = this.#postableRing();
    if (ring === undefined || this.#waiting.length > 0) return 0;
    // Reap here, or a sender that never yields to the event loop would run out of credit.
    if (this.#reap(ring) > 0) this.announceCredit();
    const before = ring.inFlight;
    const writer = new BurstWriter(ring, this.limits.mtu, this, callback);
    let shouldCommit = false;
    this.#writingBurst = true;
    try {
      write(writer);
      BurstWriter.finish(writer);
      // The callback may have reset or closed the NIC.
      shouldCommit = this.running;
    } finally {
      this.#writingBurst = false;
      BurstWriter.end(writer);
      if (shouldCommit) this.#commit(ring);
      else ring.rollBack();
    }
    return ring.inFlight - before;
  }

  sendsInPlaceFrom(owner: BufferOwner): boolean {
    if (!this.#inPlaceRxQueues.includes(owner)) return false;
    if (!this.#rxQueuesToWake.includes(owner)) this.#rxQueuesToWake.push(owner);
    return true;
  }

  check(): void {
    const { ring } = this;
    if (ring === undefined || !this.running) return;
    // Poll first: a lost interrupt looks just like a stalled queue.
    if (this.#reap(ring) > 0) this.#hasNewCredit = true;
    this.wake();
    this.#reportProgress(ring);
    this.#oldest = this.#progressMarker(ring);
    this.report({ type: 'checked', oldest: this.#oldest });
  }

  retire(): void {
    const { ring } = this;
    this.#attached = undefined;
    if (ring === undefined) return;
    // Reap twice, since one call stops when the completion ring wraps.
    ring.reap(0);
    ring.reap(0);
    ring.retire();
  }

  end(error?: Error): void {
    for (const frame of this.takeWaiting()) this.#cancel(frame, 'closed');
    this.#credit.end(error);
    this.valve.set(true);
  }

  /** Returns the ring if it can be posted to. With the link down, the device would drop frames. */
  #postableRing(): TxRing | undefined {
    const open = this.running && this.context.canSend && !this.#writingBurst && !this.#draining;
    return open ? this.ring : undefined;
  }

  #poll(ring: TxRing): PollResult {
    const worked = this.#reap(ring) > 0;
    this.#post();
    this.#reportProgress(ring);
    if (this.#draining) this.#afterPoll.next();
    this.#hasNewCredit ||= worked;
    if (this.#hasNewCredit) this.#wakeRxQueues(ring);
    if (!this.#hasNewCredit || !this.#postableRing() || this.#waiting.length > 0) {
      return worked ? 'worked' : 'idle';
    }
    this.#hasNewCredit = false;
    this.#credit.next();
    return 'worked';
  }

  /** Wakes RX queues to refill. One with all its buffers in TX gets no packet, so no interrupt. */
  #wakeRxQueues(ring: TxRing): void {
    for (const owner of this.#rxQueuesToWake) owner.wake();
    if (ring.inFlight === 0) this.#rxQueuesToWake.length = 0;
  }

  announceCredit(): void {
    this.#hasNewCredit = true;
    this.wake();
  }

  /** Moves waiting frames to the ring, as far as credit goes. */
  #post(): void {
    const ring = this.#postableRing();
    if (ring !== undefined && this.#waiting.length > 0) {
      for (let frame = this.#waiting.peek(); frame !== undefined; frame = this.#waiting.peek()) {
        if (!segmentStillFits(frame, this.limits)) this.#cancel(frame, 'too-long');
        else if (!copyInto(ring, frame)) break;
        this.#waiting.shift();
        recycleTsoBuffer(frame.bytes);
        this.#waitingBytes -= frame.bytes.length + FRAME_OVERHEAD;
      }
      this.#commit(ring);
    }
    this.valve.update(this.#waiting.length, HIGH_WATER);
    if (this.running) this.reportHeld(!this.valve.open);
  }

  #commit(ring: TxRing): void {
    const { counters, progress } = this;
    progress.postedFrames = counters.sent + counters.unconfirmed + ring.inFlight;
    progress.waitingFrames = this.#waiting.length;
    ring.commit();
    this.context.poller.kick();
  }

  #cancel({ callback }: WaitingFrame, reason: CancelReason): void {
    this.counters.cancelled++;
    callback.settle('cancelled', reason);
  }

  #reportProgress(ring: TxRing): void {
    if (this.#oldest === undefined || this.#oldest === this.#progressMarker(ring)) return;
    this.#oldest = undefined;
    this.report({ type: 'progressed' });
  }

  /** Returns a number that stays the same while the queue is stuck, or undefined if it is idle. */
  #progressMarker(ring: TxRing): number | undefined {
    if (!this.context.canSend || this.#draining) return undefined;
    const oldest = ring.oldestPending();
    if (oldest !== NOTHING_PENDING) return oldest;
    // Nothing is pending, yet frames wait: the device keeps tags or ring slots. The number is
    // negative, so that it is no frame's, and changes whenever a frame settles.
    return this.#waiting.length > 0
      ? -1 - this.counters.sent - this.counters.unconfirmed
      : undefined;
  }

  /** Reads completions, and sets a timer to expire DQO misses, as no interrupt may follow one. */
  #reap(ring: TxRing): number {
    const count = ring.hasWork() ? ring.reap(this.context.clock.now()) : 0;
    this.#expiry.set(ring.deadline);
    return count;
  }

  #expire(at: number): void {
    const now = this.context.clock.now();
    this.ring?.reap(now);
    this.ring?.expire(Math.max(at, now));
    this.announceCredit();
  }
}

function copyInto(ring: TxRing, { bytes, offload, callback }: WaitingFrame): boolean {
  if (offload !== undefined) return ring.reserveOffloaded(bytes, offload, callback);
  return reserveCopy(ring, bytes, callback);
}
