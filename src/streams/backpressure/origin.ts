// Traces bytes to the RX queue that received them, for a packet that has crossed `delay` or
// `bufferTime`. This works because each queue copies its packets into ArrayBuffers of its own.
import { isBytes } from '../../util/bytes.js';
import { Slab } from '../../util/slab.js';
import type { Claim } from './claim.js';
import type { Source } from './source.js';

/** The queue that received some bytes, and when. */
export interface Origin {
  /** The RX queue, or undefined once its NIC has closed. */
  readonly queue: Source | undefined;
  readonly epoch: number;
  readonly bytes: Uint8Array;
}

/** Describes one ArrayBuffer. It lives as long as its packets, so must not retain a closed NIC. */
interface BufferLabel {
  readonly owner: { queue: Source | undefined };
  /** The offsets in the buffer at which a later epoch begins, in order. */
  readonly marks: { readonly offset: number; readonly epoch: number }[];
  /** The claims on the buffer's packets, in order of offset. */
  readonly claims: Claim[];
}

const labels = new WeakMap<ArrayBufferLike, BufferLabel>();
let epoch = 0;

/**
 * Starts an epoch: packets that are received from now on have this number or a higher one. A
 * consumer uses it to tell its live traffic from packets that the application had stored.
 */
export function nextEpoch(): number {
  return ++epoch;
}

export function currentEpoch(): number {
  return epoch;
}

/** Allocates the copies of one RX queue's packets, and labels each buffer with that queue. */
export class PacketSlab extends Slab {
  readonly #owner: BufferLabel['owner'];
  #lastMarkedEpoch = epoch;

  constructor(queue: Source) {
    const owner = { queue };
    super((buffer) => labels.set(buffer, { owner, marks: [{ offset: 0, epoch }], claims: [] }));
    this.#owner = owner;
  }

  /** Call before the packets of each batch are copied. */
  markEpoch(): void {
    if (this.#lastMarkedEpoch === epoch) return;
    this.#lastMarkedEpoch = epoch;
    const { buffer, offset } = this.position;
    const marks = labels.get(buffer)?.marks;
    if (marks?.at(-1)!.offset === offset) marks.pop();
    marks?.push({ offset, epoch });
  }

  /** Unlinks the packets from their queue, so that a stored packet does not keep the NIC alive. */
  close(): void {
    this.#owner.queue = undefined;
  }
}

/** Returns `value.data` if that is a Uint8Array, as in a packet, or `value` if it is one itself. */
export function dataOf(value: unknown): Uint8Array | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const bytes = 'data' in value ? value.data : value;
  return isBytes(bytes) ? bytes : undefined;
}

/** Traces a packet, a datagram, a view of their bytes, or an object with such a view as `data`. */
export function originOf(value: unknown): Origin | undefined {
  const bytes = dataOf(value);
  const label = bytes && labels.get(bytes.buffer);
  const mark = label?.marks.findLast(({ offset }) => offset <= bytes!.byteOffset);
  return mark && { queue: label!.owner.queue, epoch: mark.epoch, bytes: bytes! };
}

/** Traces one value, or each item of an array such as `bufferTime` emits. */
export function originsOf(value: unknown): Origin[] {
  if (Array.isArray(value)) return value.map(originOf).filter((origin) => !!origin);
  const origin = originOf(value);
  return origin ? [origin] : [];
}

/** Returns the list of claims for the buffer that `packet` is in, which `findClaim` searches. */
export function claimListOf(packet: Uint8Array): Claim[] {
  return labels.get(packet.buffer)!.claims;
}

/** Finds the claim on the packet that contains `bytes`, by binary search. */
export function findClaim({ buffer, byteOffset }: Uint8Array): Claim | undefined {
  const claims = labels.get(buffer)?.claims ?? [];
  let [low, high] = [0, claims.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (claims[middle]!.offset <= byteOffset) low = middle + 1;
    else high = middle;
  }
  const claim = low > 0 ? claims[low - 1] : undefined;
  return claim && byteOffset < claim.offset + claim.length ? claim : undefined;
}
