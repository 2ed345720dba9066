// Maintains an RX queue's counts of packets received, and of packets that its consumers lost.
import type { RxCounters, RxRing } from '../../hw/datapath/rings.js';
import type { RxBatch } from '../../hw/datapath/rx-batch.js';
import { Claim, type LossCounter, type LossReason } from '../backpressure/claim.js';
import { claimListOf } from '../backpressure/origin.js';
import type { Source } from '../backpressure/source.js';
import type { PairProgress } from '../progress.js';
import type { Packet } from './burst.js';

/** A stored packet keeps its claim and so this object alive, so this must not reference the NIC. */
export class RxAccounts implements LossCounter {
  readonly #counters: RxCounters;
  readonly #progress: PairProgress;
  /** The claims on the buffer of the packet that is being emitted. */
  #claims: Claim[] | undefined;

  constructor(counters: RxCounters, progress: PairProgress) {
    this.#progress = progress;
    this.#counters = counters;
  }

  /** Drains the ring into an empty batch, and returns how many completions it read. */
  drain(ring: RxRing, batch: RxBatch): number {
    const bad = this.#badPackets();
    const completions = ring.drain(batch);
    this.#counters.received += batch.count + this.#badPackets() - bad;
    this.#counters.receivedBytes += batch.bytes;
    this.#progress.completions += completions;
    return completions;
  }

  /** Retires the ring, and counts as received any packet that the device left unfinished. */
  retire(ring: RxRing): void {
    const bad = this.#badPackets();
    ring.retire();
    this.#counters.received += this.#badPackets() - bad;
  }

  /** Call before emitting a packet whose subscribers all have queues, and so might all drop it. */
  openClaim(source: Source, packet: Packet, subscriptions: number): Claim {
    const claim = new Claim(this, packet.data, subscriptions, source.waiting);
    (this.#claims = claimListOf(packet.data)).push(claim);
    source.claim = claim;
    source.claimedValue = packet;
    return claim;
  }

  closeClaim(source: Source, claim: Claim): void {
    // A consumed packet can no longer be dropped, so its claim need not be kept for lookup.
    if (claim.consumed && this.#claims?.at(-1) === claim) this.#claims.pop();
    source.claim = source.claimedValue = this.#claims = undefined;
    claim.release();
  }

  countLoss(reason: LossReason, bytes: number, count: 1 | -1): void {
    this.#counters.packets -= count;
    this.#counters.bytes -= count * bytes;
    this.#counters.dropped[reason] += count;
  }

  /** Packets dropped as bad. The ring counts them itself, and never puts them in a batch. */
  #badPackets(): number {
    const { error, malformed } = this.#counters.dropped;
    return error + malformed;
  }
}
