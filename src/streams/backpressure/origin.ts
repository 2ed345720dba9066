// A packet that has crossed `delay` or `bufferTime` arrives outside any emission. Its bytes still
// say where it came from, because each RX queue cuts its copies from buffers of its own.
import { isBytes } from '../../util/bytes.js';
import { Slab } from '../../util/slab.js';
import type { Claim } from './claim.js';
import type { Source } from './source.js';

/** The queue that received some bytes, and when. */
export interface Origin {
  /** Absent once the queue's NIC has closed. */
  readonly queue: Source | undefined;
  readonly epoch: number;
  readonly bytes: Uint8Array;
}

/** What is known of one buffer. A packet that is kept keeps this too, so it must not lead to a closed NIC. */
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

/** Where the copies of one RX queue's packets are cut from. */
export class PacketSlab extends Slab {
  readonly #owner: BufferLabel['owner'];
  #epoch = epoch;

  constructor(queue: Source) {
    const owner = { queue };
    super((buffer) => labels.set(buffer, { owner, marks: [{ offset: 0, epoch }], claims: [] }));
    this.#owner = owner;
  }

  /** Call before the packets of each batch are copied. */
  markEpoch(): void {
    if (this.#epoch === epoch) return;
    this.#epoch = epoch;
    const { buffer, offset } = this.position;
    const marks = labels.get(buffer)?.marks;
    if (marks?.at(-1)!.offset === offset) marks.pop();
    marks?.push({ offset, epoch });
  }

  /** Cuts the way from the packets to their queue, so that a kept packet does not keep the NIC. */
  close(): void {
    this.#owner.queue = undefined;
  }
}

/** The bytes of a packet or a datagram, or of any object that has some as its `data`. */
export function dataOf(value: unknown): Uint8Array | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const bytes = 'data' in value ? value.data : value;
  return isBytes(bytes) ? bytes : undefined;
}

/** Of a packet or a datagram, of a view of its bytes, or of an object that has one as its `data`. */
export function originOf(value: unknown): Origin | undefined {
  const bytes = dataOf(value);
  const label = bytes && labels.get(bytes.buffer);
  const mark = label?.marks.findLast(({ offset }) => offset <= bytes!.byteOffset);
  return mark && { queue: label!.owner.queue, epoch: mark.epoch, bytes: bytes! };
}

/** An array is a window of values, as from `bufferTime`. */
export function originsOf(value: unknown): Origin[] {
  if (Array.isArray(value)) return value.map(originOf).filter((origin) => !!origin);
  const origin = originOf(value);
  return origin ? [origin] : [];
}

/** The list in which `claimOn` looks for the claims on a received packet and its neighbours. */
export function claimsBeside(packet: Uint8Array): Claim[] {
  return labels.get(packet.buffer)!.claims;
}

/** The claim on the packet that `bytes` are, or are a part of. */
export function claimOn({ buffer, byteOffset }: Uint8Array): Claim | undefined {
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
