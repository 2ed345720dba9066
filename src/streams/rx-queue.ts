import { defer, type Observable } from 'rxjs';
import { Fifo } from '../base/fifo.js';
import { RxCounters, type RxRing } from '../hw/rings.js';
import { RxBatch } from '../hw/rx-batch.js';
import type { LiveQueue } from '../hw/session.js';
import { Outlet } from './outlet.js';
import { Queue } from './queue.js';
import { Loan, packetOf, type Lender, type Packet, type RxBurst } from './rx-burst.js';
import type { QueueReport, Scheduling, Turn } from './serve.js';

/** Completions read in one turn, before timers and other queues get theirs. Copies take longer. */
const BUDGET = { bursts: 1024, packets: 512 };

export class RxQueue extends Queue implements Lender {
  readonly counters = new RxCounters();
  readonly bursts = new Outlet<RxBurst>(() => this.wake());
  readonly packets = new Outlet<Packet>(() => this.wake());

  readonly #allPackets: Outlet<Packet>;
  #live: LiveQueue<RxRing> | undefined;
  #spareBatch: RxBatch | undefined;
  /** Copied out of a burst, and waiting for a consumer that paused part-way through it. */
  readonly #undelivered = new Fifo<Packet>();
  /** Finished by the device before a reset, and not yet read. */
  readonly #salvaged = new Fifo<RxBatch>();

  constructor(index: number, scheduling: Scheduling, allPackets: Outlet<Packet>) {
    super(index, scheduling);
    this.#allPackets = allPackets;
  }

  get backlog(): number {
    const salvaged = [...this.#salvaged].reduce((sum, { count }) => sum + count, 0);
    return this.#undelivered.length + salvaged;
  }

  protected get ring(): RxRing | undefined {
    return this.#live?.ring;
  }

  attach(live: LiveQueue<RxRing>): void {
    this.#live = live;
    this.#spareBatch = undefined;
  }

  run(): Observable<QueueReport> {
    return defer(() => {
      const live = this.#live!;
      // Posting before salvage is delivered would let a paused consumer hoard a ring per reset.
      if (this.#salvaged.length === 0) live.ring.refill();
      return this.serve(live, () => this.#turn(live.ring));
    });
  }

  check(): void {
    this.wake();
  }

  retire(): void {
    const { ring } = this;
    this.#live = undefined;
    if (ring === undefined) return;
    // Bounded, in case a device that never confirmed its reset is still writing.
    for (let left = ring.pool.size; left > 0; left--) {
      const batch = new RxBatch(ring.pool);
      if (ring.drain(batch) === 0) break;
      if (batch.count > 0) this.#salvaged.push(batch);
    }
    ring.retire();
  }

  /** For a queue that will not run again soon: delivers what consumers will take, and counts the rest. */
  flush(): void {
    this.#deliverBacklog();
    this.counters.dropped.closed += [...this.#undelivered.drain()].length;
    for (const batch of this.#salvaged.drain()) {
      this.counters.dropped.closed += batch.count;
      batch.clear();
    }
  }

  end(error?: Error): void {
    if (this.ended) return;
    this.flush();
    this.ended = true;
    this.bursts.end(error);
    this.packets.end(error);
  }

  recycle(batch: RxBatch): void {
    batch.clear();
    if (batch.pool === this.ring?.pool) this.#spareBatch = batch;
    // A queue that ran out of buffers gets no packet, and so no interrupt, to prompt a refill.
    this.wake();
  }

  get #wantsPackets(): boolean {
    return this.packets.observed || this.#allPackets.observed;
  }

  get #held(): boolean {
    return this.bursts.gate.held || this.packets.gate.held || this.#allPackets.gate.held;
  }

  #turn(ring: RxRing): Turn {
    this.#deliverBacklog();
    const budget = this.#wantsPackets ? BUDGET.packets : BUDGET.bursts;
    let read = 0;
    while (this.running && !this.#held && read < budget) {
      const batch = this.#spareBatch ?? new RxBatch(ring.pool);
      const completions = ring.drain(batch);
      this.#spareBatch = batch.count === 0 ? batch : undefined;
      if (batch.count > 0) this.#deliver(batch);
      if (this.running && !this.#held) ring.refill();
      if (completions === 0) break;
      read += completions;
    }
    const wasHeld = this.#held;
    this.report(wasHeld ? 'backpressured' : 'flowing');
    // Whoever hears the report may let go there and then.
    if (this.#held) return 'held';
    return wasHeld || read > 0 || this.#undelivered.length + this.#salvaged.length > 0
      ? 'worked'
      : 'idle';
  }

  #deliverBacklog(): void {
    this.#deliverPackets();
    while (!this.#held && this.#salvaged.length > 0) this.#deliver(this.#salvaged.shift()!);
  }

  #deliver(batch: RxBatch): void {
    const { counters } = this;
    batch.prefetch();
    const wantsBursts = this.bursts.observed;
    if (this.#wantsPackets) {
      // Copied first, since a burst's subscriber may edit the frames in place.
      for (let index = 0; index < batch.count; index++) {
        this.#undelivered.push(packetOf(batch, index, this.index));
      }
    } else if (wantsBursts) {
      counters.packets += batch.count;
      counters.bytes += batch.bytes;
    } else {
      counters.dropped.unsubscribed += batch.count;
    }
    const loan = new Loan(this, batch);
    if (wantsBursts) this.bursts.next(loan);
    Loan.release(loan);
    this.#deliverPackets();
  }

  #deliverPackets(): void {
    const own = this.packets;
    const all = this.#allPackets;
    while (this.#undelivered.length > 0 && !this.#held) {
      const packet = this.#undelivered.shift()!;
      if (own.observed || all.observed) {
        this.counters.packets++;
        this.counters.bytes += packet.data.length;
        if (own.observed) own.next(packet);
        if (all.observed) all.next(packet);
      } else {
        this.counters.dropped.unsubscribed++;
      }
    }
  }
}
