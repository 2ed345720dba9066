// A TSO frame holds consecutive TCP segments under one set of headers. As in Linux, its length
// fields cover the whole frame, and its TCP checksum field holds only a seed: the sum of the
// pseudo-header.
import type { ByteRange } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import {
  finishChecksum,
  IPV4_CHECKSUM,
  pseudoHeaderSum,
  sumWords,
  TCP_CHECKSUM,
} from './checksum.js';
import { ipProtocol, IPV6_HEADER, Layers } from './layers.js';
import { advanceHeaders, IPV4_LENGTH, IPV6_LENGTH, segmentCount } from './segment.js';

/** The longest packet that the IPv4 length field can describe. */
export const MAX_IP_PACKET = 0xffff;
/** The longest IP packet, plus an Ethernet header with two VLAN tags. */
export const MAX_TSO_FRAME = MAX_IP_PACKET + 22;

/** Turns a TCP frame into a TSO frame in place. Its old lengths and checksums are ignored. */
export function seedTso(frame: ByteRange, layers: Layers): void {
  const { memory, offset, length } = frame;
  setIpLength(frame, layers);
  const seed = pseudoHeaderSum(memory.bytes, offset, layers, length - layers.l4);
  memory.view.setUint16(offset + layers.l4 + TCP_CHECKSUM, seed);
}

/** Replaces the seed in a TSO frame with the TCP checksum of the whole frame. */
export function finishTso({ memory, offset, length }: ByteRange, { l4 }: Layers): void {
  finishChecksum(memory.view, offset + l4, offset + length, offset + l4 + TCP_CHECKSUM);
}

function setIpLength({ memory: { view }, offset, length }: ByteRange, layers: Layers): void {
  const { l3, ipVersion } = layers;
  const ip = offset + l3;
  if (ipVersion === 6) return view.setUint16(ip + IPV6_LENGTH, length - l3 - IPV6_HEADER);
  view.setUint16(ip + IPV4_LENGTH, length - l3);
  view.setUint16(ip + IPV4_CHECKSUM, 0);
  view.setUint16(ip + IPV4_CHECKSUM, ~sumWords(view, ip, ip + (view.getUint8(ip) & 0xf) * 4));
}

/**
 * Cuts a TSO frame into smaller TSO frames, in memory that the caller supplies. Unlike
 * `segmentFrame`, it adjusts the sender's seed and never sums the addresses, so its checksums are
 * right even behind an IPv6 routing header.
 */
export class TsoSegmenter {
  readonly layers = new Layers();
  /** The number of segments in the open frame. */
  count = 0;
  #frame!: ByteRange;
  #mss = 0;

  /** Selects the frame to cut. Returns false if the frame is not TCP. */
  open(frame: ByteRange, mss: number): boolean {
    this.layers.parse(frame.memory.bytes, frame.offset, frame.length, false);
    this.#frame = frame;
    this.#mss = mss;
    this.count = segmentCount(frame, this.layers, mss);
    return this.layers.carries(ipProtocol.tcp);
  }

  /** Writes `count` segments, from index `first`, into `part` as one TSO frame. Sets its length. */
  cut(first: number, count: number, part: ByteRange): void {
    const { layers } = this;
    const { l4, payload } = layers;
    const { memory: from, offset: start, length: whole } = this.#frame;
    const { memory, offset } = part;
    const { view } = memory;
    const skipped = first * this.#mss;
    part.length = Math.min(payload + count * this.#mss, whole - skipped);
    copyBytes(memory, offset, from, start, payload);
    copyBytes(memory, offset + payload, from, start + payload + skipped, part.length - payload);

    advanceHeaders(view, offset, layers, first, skipped, first + count >= this.count);
    setIpLength(part, layers);
    const tcp = offset + l4;
    const seed = view.getUint16(tcp + TCP_CHECKSUM) + part.length - whole;
    view.setUint16(tcp + TCP_CHECKSUM, seed > 0 ? seed : seed + 0xffff);
  }
}
