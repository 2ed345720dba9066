// Merges consecutive TCP segments into one packet. The rules are those of Linux's GRO, which its
// selftest gro.c also requires of hardware: segmenting the result must restore the originals.
import type { ByteRange } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import { IPV4_CHECKSUM, TCP_CHECKSUM } from './checksum.js';
import { ipProtocol, IPV4_HEADER, Layers } from './layers.js';
import { IPV4_ID, IPV4_LENGTH, IPV6_LENGTH, TCP_FLAGS, TCP_SEQUENCE, tcpFlag } from './segment.js';
import { MAX_IP_PACKET } from './tso.js';

const PORTS_LENGTH = 4;
const TCP_ACKNOWLEDGEMENT = 8;
const UNMERGEABLE_FLAGS = tcpFlag.fin | tcpFlag.syn | tcpFlag.rst | tcpFlag.urg;

/** Whether a frame is a TCP segment that may be merged. The caller has verified its checksums. */
export function canMerge({ memory, offset }: ByteRange, layers: Layers): boolean {
  if (!layers.carries(ipProtocol.tcp) || layers.ipEnd === layers.payload) return false;
  const hasIpOptions = layers.ipVersion === 4 && layers.l4 - layers.l3 > IPV4_HEADER;
  return !hasIpOptions && (memory.bytes[offset + layers.l4 + TCP_FLAGS]! & UNMERGEABLE_FLAGS) === 0;
}

export function hasPshFlag({ memory, offset }: ByteRange, { l4 }: Layers): boolean {
  return (memory.bytes[offset + l4 + TCP_FLAGS]! & tcpFlag.psh) !== 0;
}

/** A merged packet in the making: consecutive segments of one flow, under the first's headers. */
export class TcpMerge {
  readonly frame: ByteRange;
  /** The header offsets of the first segment. */
  readonly layers = new Layers();
  segments = 0;
  /** The number of payload bytes in each segment but the last. */
  mss = 0;
  /** Whether a PSH flag or a short segment has ended the merge, so that nothing can be appended. */
  sealed = false;
  /** The offset at which the payload ends. A lone segment keeps its padding after this offset. */
  #end = 0;
  /** The rise in IPv4 id from one segment to the next: 0 or 1, as set by the first two segments. */
  #idStep = 0;

  /** `frame` receives the merged packet, and must have room for `MAX_TSO_FRAME` bytes. */
  constructor(frame: ByteRange) {
    this.frame = frame;
  }

  start({ memory, offset, length }: ByteRange): void {
    const { frame } = this;
    copyBytes(frame.memory, frame.offset, memory, offset, length);
    frame.length = length;
    const { payload, ipEnd } = this.layers.parse(frame.memory.bytes, frame.offset, length);
    this.segments = 1;
    this.mss = ipEnd - payload;
    this.#end = ipEnd;
    this.sealed = hasPshFlag(frame, this.layers);
  }

  /**
   * Whether `other` may belong to this flow, and so must not overtake the merged packet. A fragment
   * shows no ports, so its addresses alone decide.
   */
  mayBeSameFlow(other: ByteRange, layers: Layers): boolean {
    const own = this.layers;
    return (
      layers.ipVersion === own.ipVersion &&
      layers.protocol === ipProtocol.tcp &&
      (layers.l4 === 0 || this.#sameBytes(other, own.l4, own.l4 + PORTS_LENGTH, layers.l4)) &&
      this.#sameBytes(other, own.addresses, own.addresses + 2 * own.addressLength, layers.addresses)
    );
  }

  /**
   * Appends the payload of a frame that passed `canMerge`. Returns false unless the frame is the
   * flow's next segment and the merged packet fits in `maxLength`.
   */
  append(next: ByteRange, layers: Layers, maxLength = Infinity): boolean {
    const { l3, l4, payload, ipEnd, ipVersion } = layers;
    const length = ipEnd - payload;
    const fits = this.#end + length <= Math.min(maxLength, l3 + MAX_IP_PACKET);
    if (this.sealed || !fits || length > this.mss || payload !== this.layers.payload) return false;
    const { memory, offset } = this.frame;
    const sequence = memory.view.getInt32(offset + l4 + TCP_SEQUENCE) + this.#end - payload;
    const { view, bytes } = next.memory;
    if (view.getInt32(next.offset + l4 + TCP_SEQUENCE) !== (sequence | 0)) return false;
    if (!this.#sameHeaders(next)) return false;
    if (ipVersion === 4 && !this.#idFollows(view.getUint16(next.offset + l3 + IPV4_ID)))
      return false;

    copyBytes(memory, offset + this.#end, next.memory, next.offset + payload, length);
    memory.bytes[offset + l4 + TCP_FLAGS] = bytes[next.offset + l4 + TCP_FLAGS]!;
    this.frame.length = this.#end += length;
    this.segments++;
    this.sealed = hasPshFlag(next, layers) || length < this.mss;
    return true;
  }

  #idFollows(id: number): boolean {
    const { memory, offset } = this.frame;
    const idRise = (id - memory.view.getUint16(offset + this.layers.l3 + IPV4_ID)) & 0xffff;
    if (this.segments === 1) this.#idStep = Math.min(idRise, 1);
    return idRise === this.#idStep * this.segments;
  }

  /** Compares the headers, except for lengths, IPv4 id, checksums, sequence number and PSH flag. */
  #sameHeaders(other: ByteRange): boolean {
    const { l3, l4, payload, ipVersion } = this.layers;
    const sameIp =
      ipVersion === 4
        ? this.#sameBytes(other, 0, l3 + IPV4_LENGTH) &&
          this.#sameBytes(other, l3 + IPV4_ID + 2, l3 + IPV4_CHECKSUM) &&
          this.#sameBytes(other, l3 + IPV4_CHECKSUM + 2, l4)
        : this.#sameBytes(other, 0, l3 + IPV6_LENGTH) &&
          this.#sameBytes(other, l3 + IPV6_LENGTH + 2, l4);
    const flags = other.memory.bytes[other.offset + l4 + TCP_FLAGS]! & ~tcpFlag.psh;
    return (
      sameIp &&
      flags === this.frame.memory.bytes[this.frame.offset + l4 + TCP_FLAGS] &&
      this.#sameBytes(other, l4, l4 + PORTS_LENGTH) &&
      this.#sameBytes(other, l4 + TCP_ACKNOWLEDGEMENT, l4 + TCP_FLAGS) &&
      this.#sameBytes(other, l4 + TCP_FLAGS + 1, l4 + TCP_CHECKSUM) &&
      this.#sameBytes(other, l4 + TCP_CHECKSUM + 2, payload)
    );
  }

  /** Whether bytes `[start, end)` of the merged frame equal those at `otherStart` in `other`. */
  #sameBytes(other: ByteRange, start: number, end: number, otherStart = start): boolean {
    const own = this.frame.memory.view;
    const theirs = other.memory.view;
    const stop = this.frame.offset + end;
    let at = this.frame.offset + start;
    const shift = other.offset + otherStart - at;
    for (; at + 4 <= stop; at += 4)
      if (own.getInt32(at) !== theirs.getInt32(at + shift)) return false;
    for (; at < stop; at++) if (own.getUint8(at) !== theirs.getUint8(at + shift)) return false;
    return true;
  }
}
