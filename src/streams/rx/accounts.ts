// The counters of one RX queue that take more than an increment: what it received, and what its
// consumers lost.
import type { RxCounters, RxRing } from '../../hw/datapath/rings.js';
import type { RxBatch } from '../../hw/datapath/rx-batch.js';
import { Claim, type LossCounter, type LossReason } from '../backpressure/claim.js';
import { claimsBeside } from '../backpressure/origin.js';
import type { Source } from '../backpressure/source.js';
import type { Packet } from './burst.js';

/** A kept packet keeps its claim and so this object, which must therefore hold nothing of the NIC. */
export class RxAccounts implements LossCounter {
  readonly #counters: RxCounters;
  /** The claims on the buffer of the packet that is being emitted. */
  #claims: Claim[] | undefined;

  constructor(counters: RxCounters) {
    this.#counters = counters;
  }

  /** Drains the ring into an empty batch, and returns how many completions it read. */
  drain(ring: RxRing, batch: RxBatch): number {
    const bad = this.#badPackets;
    const completions = ring.drain(batch);
    this.#counters.received += batch.count + this.#badPackets - bad;
    this.#counters.receivedBytes += batch.bytes;
    return completions;
  }

  /** Retiring a ring can find a packet that the device never finished. */
  retire(ring: RxRing): void {
    const bad = this.#badPackets;
    ring.retire();
    this.#counters.received += this.#badPackets - bad;
  }

  /** Call before emitting a packet that only consumers will get, and that they may therefore lose. */
  openClaim(source: Source, packet: Packet, subscriptions: number): Claim {
    const claim = new Claim(this, packet.data, subscriptions);
    (this.#claims = claimsBeside(packet.data)).push(claim);
    source.claim = claim;
    source.claimed = packet;
    return claim;
  }

  closeClaim(source: Source, claim: Claim): void {
    // Nothing can lose a packet that was taken, so nothing need find its claim again.
    if (claim.taken && this.#claims?.at(-1) === claim) this.#claims.pop();
    source.claim = source.claimed = this.#claims = undefined;
    claim.leave();
  }

  countLoss(reason: LossReason, bytes: number, count: 1 | -1): void {
    this.#counters.packets -= count;
    this.#counters.bytes -= count * bytes;
    this.#counters.dropped[reason] += count;
  }

  /** The ring counts these itself, and never puts them in a batch. */
  get #badPackets(): number {
    const { error, malformed } = this.#counters.dropped;
    return error + malformed;
  }
}
