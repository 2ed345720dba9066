// Works out which packets are lost if a consumer discards a value.
import type { Claim, ClaimHandle, LossReason } from './claim.js';
import { dataOf, findClaim } from './origin.js';
import { emittingSubscription, type Consumer } from './subscription.js';

/**
 * Claims the packets in a value that `consumer` is queueing. A value derived from a packet stands
 * for that packet only if it came straight through operators, during the packet's emission. If it
 * came another way, as through a Subject, the application has already handled the packet.
 */
export function claimPackets(value: unknown, consumer: Consumer): ClaimHandle | undefined {
  const emitting = emittingSubscription();
  const emitted = emitting?.source!.claim;
  if (emitted && value === emitting.source!.claimedValue) return emitted.markQueued(emitting.id);

  const isDirect = emitting?.directConsumer === consumer;
  const claims = new Set<Claim>();
  for (const item of Array.isArray(value) ? value : [value]) {
    const bytes = dataOf(item);
    const claim = bytes && findClaim(bytes);
    if (claim === undefined || claims.has(claim)) continue;
    if (claim === emitted && isDirect) claims.add(claim.markQueued(emitting.id));
    else if (isPacket(item) && bytes!.length === claim.length) claims.add(claim.markQueued());
    else claim.consume();
  }
  if (claims.size > 0) return new WindowClaims([...claims]);
  return isDirect ? emitted?.markQueued(emitting.id) : undefined;
}

/** Keeps a value's packets out of `rx.dropped`, for `sendAll`, which counts its own losses. */
export function consumePackets(value: unknown): void {
  const source = emittingSubscription()?.source;
  source?.claim?.consume();
  if (source?.claim && value === source.claimedValue) return;
  for (const item of Array.isArray(value) ? value : [value]) {
    const bytes = dataOf(item);
    if (bytes) findClaim(bytes)?.consume();
  }
}

function isPacket(value: unknown): boolean {
  return typeof value === 'object' && value !== null && 'queue' in value;
}

class WindowClaims implements ClaimHandle {
  constructor(private readonly claims: readonly Claim[]) {}

  consume(): void {
    for (const claim of this.claims) claim.consume();
  }

  release(reason?: LossReason): void {
    for (const claim of this.claims) claim.release(reason);
  }

  addSubscription(): void {
    for (const claim of this.claims) claim.addSubscription();
  }
}
