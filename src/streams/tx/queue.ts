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
import { Queue, type QueueContext, type PollResult } from '../queue.js';
import type { BufferOwner } from '../rx/burst.js';
import type { TxDrops } from './send.js';
import { BurstWriter, type BurstTarget, type TxBurst } from './burst.js';

/** A frame that the queue owns, and the device does not have yet. */
export interface WaitingFrame extends TxSegment {
  /** The queue that the application chose, if it did. The frame waits in another while that is gone. */
  readonly chosen: TxStream | undefined;
  readonly callback: SendCallback;
}

/** Waiting frames at which the queue pushes back. */
const HIGH_WATER = 256;
/** Frames that share a doorbell when they come faster than microtasks run. */
const DOORBELL_BATCH = 64;
/** The bound on a caller that ignores pressure. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** Roughly what a waiting frame costs besides its bytes. */
const FRAME_OVERHEAD = 256;

export class TxStream extends Queue implements BurstTarget {
  readonly valve = new Valve();
  limits: TxLimits = { mtu: 0, maxTsoLength: 0, udpSegmentation: false };

  readonly #credit = new SignalMulticast();
  readonly credit$ = new Observable<void>((subscriber) => {
    this.announceCredit();
    return this.#credit.values$.subscribe(subscriber);
  });

  #live: QueueWithIrq<TxRing> | undefined;
  #writingBurst = false;
  #draining = false;
  readonly #afterPoll = new Subject<void>();
  #creditIsNews = false;
  readonly #waiting = new Fifo<WaitingFrame>();
  #waitingBytes = 0;
  #postScheduled = false;
  /** What the watchdog last found waiting for the device, until that has moved. */
  #oldest: number | undefined;
  /** The RX queues whose buffers the ring can reach, and those of them that it may have some of. */
  #reachable: readonly BufferOwner[] = [];
  readonly #owners: BufferOwner[] = [];
  readonly #expiry = new Alarm(this.context.clock, (at) => this.#expire(at));

  /** `drops` is shared by all the NIC's queues. */
  constructor(
    index: number,
    context: QueueContext,
    readonly counters: TxCounters,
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

  protected get moved(): number {
    return this.counters.sent;
  }

  protected get ring(): TxRing | undefined {
    return this.#live?.ring;
  }

  attach(live: QueueWithIrq<TxRing>, reachable: readonly BufferOwner[]): void {
    this.#live = live;
    this.#reachable = reachable;
    this.#draining = false;
    this.#oldest = undefined;
  }

  protected work(): Observable<never> {
    const live = this.#live!;
    return this.pollLoop<never>(live, () => this.#poll(live.ring)).pipe(
      finalize(() => this.#expiry.set(Infinity)),
    );
  }

  /** Posts nothing more to this ring, and emits once the device has finished what it has. */
  finishInFlight(): Observable<unknown> {
    this.#draining = true;
    return this.#afterPoll.pipe(
      startWith(undefined),
      first(() => this.inFlight === 0),
    );
  }

  /** Hands back the waiting frames, for when the number of queues has changed. */
  takeWaiting(): WaitingFrame[] {
    this.#waitingBytes = 0;
    return [...this.#waiting.drain()];
  }

  /** Without the bound on waiting bytes, which a frame that moves between queues has passed already. */
  addWaiting(frame: WaitingFrame): void {
    this.#waiting.push(frame);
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
    const ring = this.#openRing();
    if (ring === undefined || this.#waiting.length > 0) return 0;
    // A sender that never yields to this queue's own poll would otherwise run out of credit.
    if (this.#reap(ring) > 0) this.announceCredit();
    const before = ring.inFlight;
    const writer = new BurstWriter(ring, this.limits.mtu, this, callback);
    let whole = false;
    this.#writingBurst = true;
    try {
      write(writer);
      BurstWriter.checkTags(writer);
      // The callback may have reset or closed the NIC.
      whole = this.running;
    } finally {
      this.#writingBurst = false;
      BurstWriter.end(writer);
      if (whole) this.#commit(ring);
      else ring.rollBack();
    }
    return ring.inFlight - before;
  }

  sendsInPlaceFrom(owner: BufferOwner): boolean {
    if (!this.#reachable.includes(owner)) return false;
    if (!this.#owners.includes(owner)) this.#owners.push(owner);
    return true;
  }

  check(): void {
    const { ring } = this;
    if (ring === undefined || !this.running) return;
    // Poll first: a lost interrupt looks just like a stalled queue.
    if (this.#reap(ring) > 0) this.#creditIsNews = true;
    this.wake();
    this.#reportProgress(ring);
    this.#oldest = this.#progressMarker(ring);
    this.report({ type: 'checked', oldest: this.#oldest });
  }

  retire(): void {
    const { ring } = this;
    this.#live = undefined;
    if (ring === undefined) return;
    // Twice, since one read stops at the end of a lap.
    ring.reap(0);
    ring.reap(0);
    ring.retire();
  }

  end(error?: Error): void {
    for (const frame of this.#waiting.drain()) this.#cancel(frame, 'closed');
    this.#credit.end(error);
    this.valve.set(true);
  }

  /** Frames wait while the link is down, where the device would discard them. */
  #openRing(): TxRing | undefined {
    const open = this.running && this.context.canSend && !this.#writingBurst && !this.#draining;
    return open ? this.ring : undefined;
  }

  #poll(ring: TxRing): PollResult {
    const worked = this.#reap(ring) > 0;
    this.#post();
    this.#reportProgress(ring);
    if (this.#draining) this.#afterPoll.next();
    this.#creditIsNews ||= worked;
    if (this.#creditIsNews) this.#wakeOwners(ring);
    if (!this.#creditIsNews || !this.#openRing() || this.#waiting.length > 0) {
      return worked ? 'worked' : 'idle';
    }
    this.#creditIsNews = false;
    this.#credit.next();
    return 'worked';
  }

  /** An RX queue that has lent all its buffers gets no packet, and so no interrupt, to refill on. */
  #wakeOwners(ring: TxRing): void {
    for (const owner of this.#owners) owner.wake();
    if (ring.inFlight === 0) this.#owners.length = 0;
  }

  announceCredit(): void {
    this.#creditIsNews = true;
    this.wake();
  }

  /** Moves waiting frames to the ring, as far as credit goes. */
  #post(): void {
    const ring = this.#openRing();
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
    this.valve.follow(this.#waiting.length, HIGH_WATER);
    if (this.running) this.reportHeld(!this.valve.open);
  }

  #commit(ring: TxRing): void {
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

  /** A number that stays the same while the queue is stuck. Absent if it has no reason to move. */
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

  /** Reads completions, and keeps a timer on missed packets: no traffic need follow one. */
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
