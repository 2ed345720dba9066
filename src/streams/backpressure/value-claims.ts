// Which packets are lost if a consumer discards a value.
import type { Claim, LossReason, Settleable } from './claim.js';
import { dataOf, claimOn } from './origin.js';
import { emittingSubscription, type Consumer } from './subscription.js';

/**
 * Claims the packets in a value that starts to wait in `consumer`. A value that was only made from
 * a packet stands for it if it came straight through the operators, during the packet's emission.
 * By any other way, as through a Subject, the application has already handled that packet.
 */
export function claimPackets(value: unknown, consumer: Consumer): Settleable | undefined {
  const emitting = emittingSubscription();
  const emitted = emitting?.source!.claim;
  if (emitted && value === emitting.source!.claimed) return emitted.keep(emitting.id);

  const isDirect = emitting?.directConsumer === consumer;
  const claims = new Set<Claim>();
  for (const item of Array.isArray(value) ? value : [value]) {
    const bytes = dataOf(item);
    const claim = bytes && claimOn(bytes);
    if (claim === undefined || claims.has(claim)) continue;
    if (claim === emitted && isDirect) claims.add(claim.keep(emitting.id));
    else if (isPacket(item) && bytes!.length === claim.length) claims.add(claim.keep());
    else claim.take();
  }
  if (claims.size > 0) return new WindowClaims([...claims]);
  return isDirect ? emitted?.keep(emitting.id) : undefined;
}

/** For a consumer that has used a value at once, or counts its loss elsewhere. */
export function takePackets(value: unknown): void {
  const source = emittingSubscription()?.source;
  source?.claim?.take();
  if (source?.claim && value === source.claimed) return;
  for (const item of Array.isArray(value) ? value : [value]) {
    const bytes = dataOf(item);
    if (bytes) claimOn(bytes)?.take();
  }
}

function isPacket(value: unknown): boolean {
  return typeof value === 'object' && value !== null && 'queue' in value;
}

class WindowClaims implements Settleable {
  constructor(private readonly claims: readonly Claim[]) {}

  take(): void {
    for (const claim of this.claims) claim.take();
  }

  leave(reason?: LossReason): void {
    for (const claim of this.claims) claim.leave(reason);
  }

  passOn(): void {
    for (const claim of this.claims) claim.passOn();
  }
}
