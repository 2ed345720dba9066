// `rx` is the receiving side of a queue pair. Start here. burst.ts has the application's types.
import { tap, type Observable, type Subscriber } from 'rxjs';
import { Fifo } from '../../util/fifo.js';
import type { RxCounters, RxRing } from '../../hw/datapath/rings.js';
import { RxBatch } from '../../hw/datapath/rx-batch.js';
import type { QueueWithIrq } from '../../hw/datapath/queue-pair.js';
import type { Claim } from '../backpressure/claim.js';
import { consumersOf } from '../backpressure/consumers.js';
import { SourceMulticast } from '../backpressure/multicast.js';
import { PacketSlab } from '../backpressure/origin.js';
import { registerPausable } from '../backpressure/policy.js';
import type { Hold, Source, SourceGroup } from '../backpressure/source.js';
import type { PairProgress } from '../progress.js';
import { Queue, type QueueContext, type QueueSnapshot, type PollResult } from '../queue.js';
import { RxAccounts } from './accounts.js';
import { BurstHandle, packetsOf, type BufferOwner, type Packet, type RxBurst } from './burst.js';

/** The most completions that one poll reads before it yields. Copying packets takes longer. */
const BUDGET = { bursts: 1024, packets: 512 };
/** With fewer buffers than this, DQO posts none, and a jumbo frame may not fit. */
const MIN_POSTED = 8;

/** The consumer name that is reported when unreleased bursts hold an RX queue back. */
export const RETAINED = 'retain()';

export class RxStream extends Queue implements BufferOwner {
  readonly counters: RxCounters;
  readonly bursts: SourceMulticast<RxBurst>;
  readonly packets: SourceMulticast<Packet>;
  readonly slab: PacketSlab;
  readonly shutdown = this.context.shutdown;

  readonly #allPackets: SourceMulticast<Packet>;
  readonly #source: Source;
  readonly #accounts: RxAccounts;
  #attached: QueueWithIrq<RxRing> | undefined;
  #spareBatch: RxBatch | undefined;
  /** The copied packets of one batch. Those from `#nextCopy` on have not been emitted yet. */
  #copies: Packet[] = [];
  #nextCopy = 0;
  /** Whether the batch in `#copies` was also emitted as a burst, and so counts as delivered. */
  #emittedAsBurst = false;
  /** Batches that the device finished before a reset, and that have not been delivered yet. */
  readonly #salvaged = new Fifo<RxBatch>();
  #burstsEmitted = 0;
  #burstsReleased = 0;

  /** `allPackets` is the NIC's own stream, and `nic` is the group of its RX queues. */
  constructor(
    index: number,
    context: QueueContext,
    counters: RxCounters,
    progress: PairProgress,
    allPackets: SourceMulticast<Packet>,
    nic: SourceGroup,
  ) {
    super(index, context);
    this.counters = counters;
    this.#accounts = new RxAccounts(counters, progress);
    this.#allPackets = allPackets;
    this.#source = nic.add(() => this.wake());
    this.#source.waiting = progress;
    this.bursts = new SourceMulticast(this.#source);
    this.packets = new SourceMulticast(this.#source);
    this.slab = new PacketSlab(this.#source);
    registerPausable(this.packets.values$, this.#source);
  }

  get backlog(): number {
    const salvaged = [...this.#salvaged].reduce((sum, { count }) => sum + count, 0);
    return this.#undelivered() + salvaged;
  }

  protected get packetCount(): number {
    return this.counters.packets;
  }

  protected get ring(): RxRing | undefined {
    return this.#attached?.ring;
  }

  attach(attached: QueueWithIrq<RxRing>): void {
    this.#attached = attached;
    this.#spareBatch = undefined;
  }

  /** Drains the ring into batches, and delivers each batch as a burst and as packets. */
  protected work(): Observable<RxBatch> {
    const attached = this.#attached!;
    // Deliver salvaged packets before refilling, or each reset would add a ringful of backlog.
    if (this.#salvaged.length === 0) attached.ring.refill();
    const batches$ = this.pollLoop<RxBatch>(attached, (out) => this.#poll(attached.ring, out));
    return batches$.pipe(tap((batch) => this.#deliver(batch)));
  }

  override snapshot(): QueueSnapshot {
    const streams = [this.#allPackets, this.packets, this.bursts];
    const subscriptions = streams.flatMap((stream) => stream.subscriptions);
    const consumers = consumersOf(this.#source, subscriptions);
    const waiting = this.#burstsEmitted - this.#burstsReleased;
    const holds = this.#isOutOfBuffers() && !this.#source.held;
    if (waiting > 0) consumers.push({ name: RETAINED, waiting, holds });
    return { ...super.snapshot(), consumers };
  }

  override holds(): Hold[] {
    if (this.#source.held || !this.#isOutOfBuffers()) return this.#source.holds();
    return [{ consumer: RETAINED, progress: `${RETAINED} ${this.#burstsReleased}` }];
  }

  check(): void {
    this.wake();
  }

  retire(): void {
    const { ring } = this;
    this.#attached = undefined;
    if (ring === undefined) return;
    // The loop is bounded, in case a device that never confirmed its reset is still writing.
    for (let left = ring.pool.size; left > 0; left--) {
      const batch = new RxBatch(ring.pool);
      if (this.#drain(ring, batch) === 0) break;
      if (batch.count > 0) this.#salvaged.push(batch);
    }
    this.#accounts.retire(ring);
  }

  /** Empties a stopped queue: delivers what consumers will take, and counts the rest as dropped. */
  flush(): void {
    this.#deliverPackets();
    while (!this.#source.held && this.#salvaged.length > 0) this.#deliver(this.#salvaged.shift()!);
    const copies = this.#undelivered();
    this.#nextCopy = this.#copies.length;
    if (!this.#emittedAsBurst) this.counters.dropped.closed += copies;
    for (const batch of this.#salvaged.drain()) {
      this.counters.dropped.closed += batch.count;
      batch.clear();
    }
  }

  end(error?: Error): void {
    this.flush();
    this.bursts.end(error);
    this.packets.end(error);
    this.slab.close();
  }

  recycle(batch: RxBatch): void {
    this.#burstsReleased++;
    this.#reuse(batch);
    // A queue that ran out of buffers gets no packet, and so no interrupt, to prompt a refill.
    this.wake();
  }

  #undelivered(): number {
    return this.#copies.length - this.#nextCopy;
  }

  #packetSubscribers(): number {
    return this.packets.count + this.#allPackets.count;
  }

  #isOutOfBuffers(): boolean {
    const { ring } = this;
    if (ring === undefined || this.#burstsEmitted === this.#burstsReleased) return false;
    return ring.posted + ring.pool.free.count < 2 * MIN_POSTED && ring.posted < MIN_POSTED;
  }

  /** Delivers the backlog, then drains the ring. A consumer can pause this between two packets. */
  #poll(ring: RxRing, batches: Subscriber<RxBatch>): PollResult {
    const source = this.#source;
    const canContinue = (): boolean => this.running && !batches.closed && !source.held;
    this.#deliverPackets();
    while (canContinue() && this.#salvaged.length > 0) batches.next(this.#salvaged.shift()!);

    const budget = this.#packetSubscribers() > 0 ? BUDGET.packets : BUDGET.bursts;
    let read = 0;
    while (canContinue() && read < budget) {
      const batch = this.#spareBatch ?? new RxBatch(ring.pool);
      const completions = this.#drain(ring, batch);
      this.#spareBatch = batch.count === 0 ? batch : undefined;
      if (batch.count > 0) batches.next(batch);
      if (canContinue()) ring.refill();
      if (completions === 0) break;
      read += completions;
    }
    const [wasHeld, burstsReleased] = [source.held, this.#burstsReleased];
    this.reportHeld(wasHeld || this.#isOutOfBuffers());
    // Read `held` again, since a listener may have released the queue during the report.
    if (source.held) return 'held';
    const more = wasHeld || this.#burstsReleased !== burstsReleased;
    return more || read > 0 || this.#undelivered() + this.#salvaged.length > 0 ? 'worked' : 'idle';
  }

  /** Drains the ring and applies the NIC's filter. Returns how many completions were read. */
  #drain(ring: RxRing, batch: RxBatch): number {
    const completions = this.#accounts.drain(ring, batch);
    const filter = this.context.filter.compiled;
    if (filter !== undefined) this.counters.filtered += batch.keepMatching(filter);
    return completions;
  }

  #deliver(batch: RxBatch): void {
    batch.prefetch();
    this.slab.markEpoch();
    this.#emittedAsBurst = this.bursts.count > 0;
    // Copy the packets first, since a burst's subscriber may edit the frames in place.
    if (this.#packetSubscribers() > 0) this.#copy(batch);
    else if (!this.#emittedAsBurst) this.counters.dropped.unsubscribed += batch.count;
    if (this.#emittedAsBurst) this.#deliverBurst(batch);
    else this.#reuse(batch);
    this.#deliverPackets();
  }

  #copy(batch: RxBatch): void {
    this.#copies = packetsOf(batch, this);
    this.#nextCopy = 0;
  }

  #deliverBurst(batch: RxBatch): void {
    const source = this.#source;
    this.counters.packets += batch.count;
    this.counters.bytes += batch.bytes;
    const handle = new BurstHandle(this, batch);
    this.#burstsEmitted++;
    source.emitted += handle.count;
    this.bursts.next(handle, source, handle.count);
    BurstHandle.release(handle);
  }

  #deliverPackets(): void {
    const copies = this.#copies;
    while (this.#nextCopy < copies.length && !this.#source.held) {
      const packet = copies[this.#nextCopy++]!;
      if (this.#emittedAsBurst || this.#packetSubscribers() > 0) this.#emit(packet);
      else this.counters.dropped.unsubscribed++;
    }
  }

  #emit(packet: Packet): void {
    const source = this.#source;
    const own = this.packets;
    const all = this.#allPackets;
    let claim: Claim | undefined;
    if (!this.#emittedAsBurst) {
      this.counters.packets++;
      this.counters.bytes += packet.data.length;
      if (own.allAreConsumers && all.allAreConsumers)
        claim = this.#accounts.openClaim(source, packet, own.count + all.count);
    }
    source.emitted++;
    if (own.count > 0) own.next(packet, source);
    all.next(packet, source);
    if (claim) this.#accounts.closeClaim(source, claim);
  }

  #reuse(batch: RxBatch): void {
    batch.clear();
    if (batch.pool === this.ring?.pool) this.#spareBatch = batch;
  }
}
