// A packet that has crossed `delay` or `bufferTime` arrives outside any emission. Its bytes still
// say where it came from: each RX queue cuts its copies from buffers of its own.
import { Slab } from '../../util/slab.js';
import type { Source } from './source.js';

/** The queue that received a packet, and when. */
export interface Origin {
  readonly source: Source;
  readonly nic: object;
  readonly epoch: number;
  readonly bytes: Uint8Array;
}

interface Label {
  readonly source: Source;
  readonly nic: object;
  /** The offsets in the buffer at which a later epoch begins, in order. */
  readonly marks: { readonly offset: number; readonly epoch: number }[];
}

const labels = new WeakMap<ArrayBufferLike, Label>();
let epoch = 0;

/**
 * Packets that are received from now on have this epoch or a later one. It tells a consumer's live
 * traffic from packets that the application had stored, whose queue it must not hold.
 */
export function nextEpoch(): number {
  return ++epoch;
}

export function currentEpoch(): number {
  return epoch;
}

/** Where the copies of one RX queue's packets are cut from. */
export class PacketSlab extends Slab {
  #epoch = epoch;

  constructor(source: Source, nic: object) {
    super((buffer) => labels.set(buffer, { source, nic, marks: [{ offset: 0, epoch }] }));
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
}

/** Of a packet or a datagram, of a view of its bytes, or of an object that has one as its `data`. */
export function originOf(value: unknown): Origin | undefined {
  const bytes = value instanceof Uint8Array ? value : (value as { data?: unknown } | null)?.data;
  if (!(bytes instanceof Uint8Array)) return undefined;
  const label = labels.get(bytes.buffer);
  const mark = label?.marks.findLast(({ offset }) => offset <= bytes.byteOffset);
  return label && mark && { source: label.source, nic: label.nic, epoch: mark.epoch, bytes };
}

/** An array is a window of values, as from `bufferTime`. */
export function originsOf(value: unknown): Origin[] {
  return (Array.isArray(value) ? value : [value]).map(originOf).filter((origin) => !!origin);
}
