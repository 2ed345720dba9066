import {
  BehaviorSubject,
  distinctUntilChanged,
  forkJoin,
  map,
  ReplaySubject,
  type Observable,
} from 'rxjs';
import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import type { SendCallback, SendStatus } from '../hw/rings.js';
import type { PairCounters } from '../hw/queue-pair.js';
import type { Session } from '../hw/session.js';
import { flowHash } from '../net/packet/flow-hash.js';
import { Outlet, isolate } from './backpressure/outlet.js';
import { Valve } from './backpressure/valve.js';
import { Poller, type Queue, type QueueHome } from './queue.js';
import type { TxSegment, TxLimits } from '../hw/frames.js';
import type { Packet } from './rx/burst.js';
import { RxStream } from './rx/queue.js';
import { TxDrops, type Destination } from './tx/send.js';
import { TxStream } from './tx/queue.js';

/** What became of the frames and packets that a reset caught. */
export interface Fates {
  /** Frames in flight that the device turned out to have completed. */
  readonly sent: number;
  /** Frames that the device had, and never completed. */
  readonly unconfirmed: number;
  /** Frames that the device never had, which go out once it runs again. */
  readonly waiting: number;
  /** Received packets that no consumer had yet, which are still delivered. */
  readonly kept: number;
}

/** A run that lasts this long was healthy, even on a silent link. */
const STABLE_MS = 30_000;

/** All the queues of one NIC, and the streams that span them. */
export class QueueSet implements Destination, QueueHome {
  readonly clock: Clock;
  readonly poller: Poller;
  /** Every pair that has ever been in use. The first `count` are in use now. */
  readonly rx: RxStream[] = [];
  readonly tx: TxStream[] = [];
  count = 0;
  /** Why it takes no more work, once the NIC has started to close, or has failed. */
  refusal: GvnicError | undefined;

  readonly packets = new Outlet<Packet>();
  readonly packets$ = this.packets.values$;
  readonly valve = new Valve();
  readonly drops = new TxDrops();
  readonly #pressure = new BehaviorSubject<void>(undefined);
  // Read as each subscriber's turn comes: one before it may have changed the pressure again.
  readonly pressure$: Observable<boolean> = isolate(this.#pressure).pipe(
    map(() => !this.valve.open),
    distinctUntilChanged(),
  );
  readonly #ending = new ReplaySubject<void>(1);
  readonly ending$: Observable<void> = isolate(this.#ending);

  /** As last seen. Absent until the NIC has first run. */
  readonly #link = new BehaviorSubject<boolean | undefined>(undefined);
  readonly link$: Observable<boolean> = isolate(this.#link).pipe(map((up) => up === true));
  #linkIsCurrent = false;
  ended = false;
  #runStart = { at: 0, packets: 0 };

  constructor(clock: Clock) {
    this.clock = clock;
    this.poller = new Poller(clock);
  }

  get canSend(): boolean {
    return this.#linkIsCurrent && this.#link.value === true;
  }

  /** Puts the queues on the rings of a session that has finished its bring-up. */
  attach({ pairs, config }: Session): Record<string, Queue> {
    const queues: Record<string, Queue> = {};
    const { mtu, maxTsoLength, capabilities, forwardsInPlace } = config;
    const limits = { mtu, maxTsoLength, udpSegmentation: capabilities.udpSegmentation };
    const resized = this.count !== pairs.length;
    this.count = pairs.length;
    this.#linkIsCurrent = false;
    this.#runStart = { at: this.clock.now(), packets: this.#packetsMoved() };
    for (const [index, pair] of pairs.entries()) {
      if (index === this.rx.length) this.#addPair(pair.counters);
      const [rx, tx] = [this.rx[index]!, this.tx[index]!];
      rx.attach(pair.rx);
      tx.attach(pair.tx, limits, forwardsInPlace ? this.rx : []);
      queues[`rx${index}`] = rx;
      queues[`tx${index}`] = tx;
    }
    if (resized) this.#rebalance();
    return queues;
  }

  /** Returns whether that is news. A NIC that never ran has no link to lose. */
  setLink(up: boolean): boolean {
    this.#linkIsCurrent = true;
    if (up) for (const queue of this.tx.slice(0, this.count)) queue.announceCredit();
    if (up === this.#link.value || this.count === 0) return false;
    this.#link.next(up);
    return true;
  }

  /** Whether this run has moved a packet, or lasted long enough to count as healthy. */
  hasProvedItself(): boolean {
    const { at, packets } = this.#runStart;
    return this.#packetsMoved() > packets || this.clock.now() - at >= STABLE_MS;
  }

  /** Reads the rings one last time, once the device is reset or given up on. */
  retire(): Fates {
    const settled = (status: SendStatus): number => sum(this.tx, (tx) => tx.counters[status]);
    const [sent, unconfirmed] = [settled('sent'), settled('unconfirmed')];
    for (const queue of [...this.tx, ...this.rx]) queue.retire();
    return {
      sent: settled('sent') - sent,
      unconfirmed: settled('unconfirmed') - unconfirmed,
      waiting: sum(this.tx, ({ backlog }) => backlog),
      kept: sum(this.rx, ({ backlog }) => backlog),
    };
  }

  /** Takes no more frames, and lets go of the sources that were sending. */
  refuse(error?: Error): void {
    if (this.refusal) return;
    const message = error ? `The NIC has failed: ${error.message}` : 'The NIC is closed.';
    this.refusal = new GvnicError('closed', `${message} Open it again to go on.`, {
      cause: error,
    });
    if (error) this.#ending.error(error);
    else this.#ending.next();
  }

  end(error?: Error): void {
    this.refuse(error);
    if (this.ended) return;
    for (const queue of this.rx) queue.end(error);
    this.ended = true;
    for (const queue of this.tx) queue.end(error);
    this.packets.end(error);
    this.#pressure.complete();
  }

  /** The streams that a failure leaves open end when the NIC has closed. */
  complete(): void {
    for (const queue of [...this.rx, ...this.tx]) queue.complete();
    this.#link.complete();
  }

  /** Queues are in their machine's context, which inspectors send as JSON. */
  toJSON(): object {
    return { count: this.count };
  }

  checkOpen(): void {
    if (this.refusal) throw this.refusal;
  }

  checkNotEnded(): void {
    if (this.ended) this.checkOpen();
  }

  limits(): TxLimits {
    return this.tx[0]!.limits;
  }

  /** Of the queues that push back, since the others' progress lets no source go. */
  settled(queues: readonly TxStream[] = this.tx.filter(({ valve }) => !valve.open)): number {
    return sum(queues, ({ counters }) => counters.sent + counters.unconfirmed);
  }

  enqueue(segments: TxSegment[], callback: SendCallback, chosen?: TxStream): void {
    const pinned = chosen !== undefined && chosen.index < this.count;
    const queue = pinned ? chosen : this.#queueFor(segments[0]!.bytes);
    const joint = segments.length === 1 ? callback : jointCallback(callback, segments.length);
    for (const { bytes, offload } of segments)
      queue.enqueue({ bytes, offload, callback: joint, pinned });
  }

  /** The same NIC, with every frame going to one queue for as long as that queue is in use. */
  only(queue: TxStream): Destination {
    return {
      clock: this.clock,
      valve: queue.valve,
      drops: this.drops,
      packets$: this.packets$,
      ending$: this.ending$,
      limits: () => this.limits(),
      settled: () => this.settled(queue.index < this.count ? [queue] : undefined),
      checkOpen: () => this.checkOpen(),
      checkNotEnded: () => this.checkNotEnded(),
      enqueue: (segments, callback) => this.enqueue(segments, callback, queue),
    };
  }

  /** Emits when no TX queue has a frame in flight. None posts another until it is attached again. */
  finishInFlight(): Observable<unknown> {
    return forkJoin(this.tx.slice(0, this.count).map((queue) => queue.finishInFlight()));
  }

  #addPair(counters: PairCounters): void {
    const tx = new TxStream(this.tx.length, this, counters.tx, this.drops);
    tx.valve.changes$.subscribe(() => this.#updatePressure());
    this.tx.push(tx);
    this.rx.push(new RxStream(tx.index, this, counters.rx, this.packets));
  }

  #packetsMoved(): number {
    const received = sum(
      this.rx,
      ({ counters: { packets, dropped } }) => packets + dropped.unsubscribed + dropped.overflow,
    );
    return received + sum(this.tx, ({ counters }) => counters.sent);
  }

  #queueFor(frame: Uint8Array): TxStream {
    return this.tx[this.count === 1 ? 0 : flowHash(frame) % this.count]!;
  }

  /** A flow's waiting frames move to where its later ones will go, so that it stays in order. */
  #rebalance(): void {
    const waiting = this.tx.map((queue) => queue.takeWaiting());
    waiting.forEach((frames, index) => {
      for (const frame of frames) {
        (frame.pinned && index < this.count
          ? this.tx[index]!
          : this.#queueFor(frame.bytes)
        ).addWaiting(frame);
      }
    });
    for (const queue of this.rx.slice(this.count)) queue.flush();
    this.#updatePressure();
  }

  #updatePressure(): void {
    this.valve.set(this.tx.slice(0, this.count).every((queue) => queue.valve.open));
    // Sources that still send to a queue which is gone feed the others, and must feel their pressure.
    for (const queue of this.tx.slice(this.count)) queue.valve.set(this.valve.open);
    this.#pressure.next();
  }
}

function sum<T>(items: readonly T[], count: (item: T) => number): number {
  return items.reduce((total, item) => total + count(item), 0);
}

/** A frame that was split is sent or cancelled only if all of it was. */
function jointCallback(callback: SendCallback, count: number): SendCallback {
  let left = count;
  let overall: SendStatus | undefined;
  return {
    settle(status, reason) {
      overall = (overall ?? status) === status ? status : 'unconfirmed';
      if (--left === 0) callback.settle(overall, overall === 'cancelled' ? reason : undefined);
    },
  };
}
