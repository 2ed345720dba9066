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
import type { Receipt, SendStatus } from '../hw/rings.js';
import type { Session } from '../hw/session.js';
import { flowHash } from '../net/packet/flow-hash.js';
import { usesPageLists } from '../protocol/formats.js';
import { Outlet } from './backpressure/outlet.js';
import { Valve } from './backpressure/valve.js';
import { isolate } from './isolate.js';
import { Poller } from './poller.js';
import type { Piece, TxLimits } from '../hw/tx-segments.js';
import type { Queue } from './queue.js';
import type { Packet } from './rx/burst.js';
import { RxQueue } from './rx/queue.js';
import { TxDrops, type Destination } from './tx/send.js';
import type { Scheduling } from './poll-loop.js';
import { TxQueue } from './tx/queue.js';

/** All the queues of one NIC, and the streams that span them. */
export class QueueSet implements Destination {
  readonly clock: Clock;
  /** Every pair that has ever been in use. The first `count` are in use now. */
  readonly rx: RxQueue[] = [];
  readonly tx: TxQueue[] = [];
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

  readonly #scheduling: Scheduling;
  #ended = false;

  constructor(clock: Clock) {
    this.clock = clock;
    this.#scheduling = { clock, poller: new Poller(clock) };
  }

  /** Makes pair `index`, and those before it, if this is its first use. */
  pair(index: number): { rx: RxQueue; tx: TxQueue } {
    while (this.rx.length <= index) {
      const tx = new TxQueue(this.tx.length, this.#scheduling, this.drops);
      tx.valve.changes$.subscribe(() => this.#updatePressure());
      this.tx.push(tx);
      this.rx.push(new RxQueue(tx.index, this.#scheduling, this.packets));
    }
    return { rx: this.rx[index]!, tx: this.tx[index]! };
  }

  /** Puts the queues on the rings of a session that has finished its bring-up. */
  attach({ rx, tx, plan }: Session): Record<string, Queue> {
    const queues: Record<string, Queue> = {};
    const { mtu, maxTsoLength, capabilities } = plan;
    const limits = { mtu, maxTsoLength, udpSegmentation: capabilities.udpSegmentation };
    const resized = this.count !== plan.queues;
    this.count = plan.queues;
    for (let index = 0; index < this.count; index++) {
      const pair = this.pair(index);
      pair.rx.attach(rx[index]!);
      pair.tx.attach(tx[index]!, limits, usesPageLists(plan.format) ? [] : this.rx);
      queues[`rx${index}`] = pair.rx;
      queues[`tx${index}`] = pair.tx;
    }
    if (resized) this.#rebalance();
    return queues;
  }

  setLink(up: boolean): void {
    for (const queue of this.tx.slice(0, this.count)) queue.setLink(up);
  }

  retire(): void {
    for (const queue of [...this.tx, ...this.rx]) queue.retire();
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
    for (const queue of [...this.rx, ...this.tx]) queue.end(error);
    this.#ended = true;
    this.packets.end(error);
    this.#pressure.complete();
  }

  checkOpen(): void {
    if (this.refusal) throw this.refusal;
  }

  checkNotEnded(): void {
    if (this.#ended) this.checkOpen();
  }

  limits(): TxLimits {
    return this.tx[0]!.limits;
  }

  /** Of the queues that push back, since the others' progress lets no source go. */
  settled(queues: readonly TxQueue[] = this.tx.filter(({ valve }) => !valve.open)): number {
    return queues.reduce((sum, { counters }) => sum + counters.sent + counters.unconfirmed, 0);
  }

  enqueue(pieces: Piece[], receipt: Receipt, chosen?: TxQueue): void {
    const pinned = chosen !== undefined && chosen.index < this.count;
    const queue = pinned ? chosen : this.#queueFor(pieces[0]!.bytes);
    const joint = pieces.length === 1 ? receipt : jointReceipt(receipt, pieces.length);
    for (const { bytes, offload } of pieces)
      queue.enqueue({ bytes, offload, receipt: joint, pinned });
  }

  /** The same NIC, with every frame going to one queue for as long as that queue is in use. */
  only(queue: TxQueue): Destination {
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
      enqueue: (pieces, receipt) => this.enqueue(pieces, receipt, queue),
    };
  }

  /** Emits when no TX queue has a frame in flight. None posts another until it is attached again. */
  drain(): Observable<unknown> {
    return forkJoin(this.tx.slice(0, this.count).map((queue) => queue.drain()));
  }

  #queueFor(frame: Uint8Array): TxQueue {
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
        ).requeue(frame);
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

/** A frame that was split is sent or cancelled only if all of it was. */
function jointReceipt(receipt: Receipt, count: number): Receipt {
  let left = count;
  let overall: SendStatus | undefined;
  return {
    settle(status, reason) {
      overall = (overall ?? status) === status ? status : 'unconfirmed';
      if (--left === 0) receipt.settle(overall, overall === 'cancelled' ? reason : undefined);
    },
  };
}
