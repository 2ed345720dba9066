import { BehaviorSubject, distinctUntilChanged, map, ReplaySubject, type Observable } from 'rxjs';
import type { Clock } from '../base/clock.js';
import { GvnicError } from '../base/errors.js';
import type { Session } from '../hw/session.js';
import { flowHash } from '../packet/flow-hash.js';
import { isolate } from './isolate.js';
import { finish, Outlet } from './outlet.js';
import { Poller } from './poller.js';
import type { Queue } from './queue.js';
import type { Packet } from './rx-burst.js';
import { RxQueue } from './rx-queue.js';
import { TxDrops, type Destination } from './sender.js';
import type { Scheduling } from './serve.js';
import { TxQueue } from './tx-queue.js';
import { Valve } from './valve.js';

/** All the queues of one NIC, and the streams that span them. */
export class QueueSet implements Destination {
  readonly clock: Clock;
  /** Every pair that has ever been in use. The first `count` are in use now. */
  readonly rx: RxQueue[] = [];
  readonly tx: TxQueue[] = [];
  count = 0;

  readonly packets = new Outlet<Packet>(() => this.rx.forEach((queue) => queue.wake()));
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
  #refusal: GvnicError | undefined;

  constructor(clock: Clock) {
    this.clock = clock;
    this.#scheduling = { clock, poller: new Poller(clock) };
  }

  /** Makes pair `index`, and those before it, if this is its first use. */
  pair(index: number): { rx: RxQueue; tx: TxQueue } {
    while (this.rx.length <= index) {
      const tx = new TxQueue(this.tx.length, this.#scheduling);
      tx.valve.changes$.subscribe(() => this.#updatePressure());
      this.tx.push(tx);
      this.rx.push(new RxQueue(tx.index, this.#scheduling, this.packets));
    }
    return { rx: this.rx[index]!, tx: this.tx[index]! };
  }

  /** Puts the queues on the rings of a session that has finished its bring-up. */
  attach({ rx, tx, plan }: Session): Record<string, Queue> {
    const queues: Record<string, Queue> = {};
    this.count = plan.queues;
    for (let index = 0; index < this.count; index++) {
      const pair = this.pair(index);
      pair.rx.attach(rx[index]!);
      pair.tx.attach(tx[index]!, plan.mtu);
      queues[`rx${index}`] = pair.rx;
      queues[`tx${index}`] = pair.tx;
    }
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
    if (this.#refusal) return;
    const message = error ? `The NIC has failed: ${error.message}` : 'The NIC is closed.';
    this.#refusal = new GvnicError('closed', `${message} Open it again to go on.`, {
      cause: error,
    });
    if (error) this.#ending.error(error);
    else this.#ending.next();
  }

  end(error?: Error): void {
    this.refuse(error);
    for (const queue of [...this.rx, ...this.tx]) queue.end(error);
    finish(this.packets.subject, error);
    this.#pressure.complete();
  }

  checkOpen(): void {
    if (this.#refusal) throw this.#refusal;
  }

  mtu(): number {
    return this.tx[0]!.mtu;
  }

  queueFor(frame: Uint8Array): TxQueue {
    return this.tx[this.count === 1 ? 0 : flowHash(frame) % this.count]!;
  }

  /** The same NIC, with every frame going to one queue. */
  only(queue: TxQueue): Destination {
    return {
      clock: this.clock,
      valve: queue.valve,
      drops: this.drops,
      ending$: this.ending$,
      mtu: () => this.mtu(),
      checkOpen: () => this.checkOpen(),
      queueFor: () => queue,
    };
  }

  #updatePressure(): void {
    this.valve.set(this.tx.every((queue) => queue.valve.open));
    this.#pressure.next();
  }
}
