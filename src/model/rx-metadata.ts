import {
  fold,
  isAllOnes,
  sumWords,
  transportChecksumOffset,
  UDP_CHECKSUM,
} from '../packet/checksum.js';
import { ipProtocol, Layers } from '../packet/layers.js';
import { canMerge } from '../packet/merge.js';
import { admin, l3Type, l4Type, ptypeEntry } from '../protocol/admin.js';
import * as rxFlags from './rx-flags.js';
import type { WireFrame } from './wire.js';

// V8 folds a module's own constants into its code, but loads imported ones each time.
const {
  CHECKED,
  FRAGMENT,
  IP_CHECKSUM_BAD,
  IPV4,
  IPV6,
  IPV6_EXTENSION,
  NEEDS_SUM,
  NO_UDP_CHECKSUM,
  SCTP,
  SUM_DECIDES,
  TCP,
  TCP_DATA,
  TRANSPORT_CHECKSUM_BAD,
  UDP,
} = rxFlags;

/**
 * Numbers a packet type. Each device has its own numbering, so the model's is arbitrary on purpose:
 * a driver must read the packet type map and cannot guess.
 */
const ptypeIndex = (l3: number, l4: number): number => 600 + l4 * 7 + l3;

export function ptypeMap(): Uint8Array {
  const map = new Uint8Array(admin.ptypeMapBytes);
  for (const l3 of Object.values(l3Type)) {
    for (const l4 of Object.values(l4Type)) {
      map.set(ptypeEntry.encode({ l3, l4 }), ptypeIndex(l3, l4) * ptypeEntry.size);
    }
  }
  return map;
}

/** The packet type of a frame with these flags. */
export function ptypeOf(flags: number): number {
  if ((flags & (IPV4 | IPV6)) === 0) return ptypeIndex(l3Type.other, l4Type.unknown);
  let l4: number = l4Type.other;
  if (flags & TCP) l4 = l4Type.tcp;
  else if (flags & UDP) l4 = l4Type.udp;
  else if (flags & SCTP) l4 = l4Type.sctp;
  else if (flags & CHECKED) l4 = l4Type.icmp;
  return ptypeIndex(flags & IPV4 ? l3Type.ipv4 : l3Type.ipv6, l4);
}

/** Whether the device has checked a packet's checksums, and found them right. */
export const isVerified = (flags: number): boolean =>
  (flags & (CHECKED | IP_CHECKSUM_BAD | TRANSPORT_CHECKSUM_BAD)) === CHECKED;

/** Returns `flags`, with the verdict on the transport checksum that the two sums give. */
export const withVerdict = (flags: number, pseudoHeaderSum: number, sum: number): number =>
  flags & SUM_DECIDES && !isAllOnes(pseudoHeaderSum + sum) ? flags | TRANSPORT_CHECKSUM_BAD : flags;

/** The model's parse and checksum results for a frame of any kind. One object is reused. */
export class RxMetadata {
  readonly layers = new Layers();
  /** The bits that rx-flags.ts defines. */
  flags = 0;
  hash = 0;
  pseudoHeaderSum = 0;
  /** The sum from the transport header to the end of the IP packet. It is 0 without `NEEDS_SUM`. */
  transportSum = 0;
  /** The payload length of each original segment, if this frame was coalesced. */
  segmentLength = 0;

  get verified(): boolean {
    return isVerified(this.flags);
  }

  /** Parses a frame, and verifies its checksums. */
  inspect(frame: WireFrame): void {
    this.parse(frame);
    const { memory, offset } = frame;
    const { l4, ipEnd } = this.layers;
    if (this.flags & NEEDS_SUM)
      this.transportSum = sumWords(memory.view, offset + l4, offset + ipEnd);
    this.flags = withVerdict(this.flags, this.pseudoHeaderSum, this.transportSum);
  }

  /** Reads only the headers. The verdict on the transport checksum is left to the caller. */
  parse({ memory: { bytes, view }, offset, length }: WireFrame): void {
    this.transportSum = this.segmentLength = 0;
    if (this.layers.parsePlainIpv4(view, offset, length)) return this.#parsePlain(view, offset);
    this.layers.parse(bytes, offset, length);
    this.#parseIp(view, offset);
    if (this.flags & CHECKED) this.#prepareSum(view, offset);
  }

  /**
   * Inspects a TSO frame, which has no transport checksum to verify yet. Returns whether RSC would
   * have merged its segments.
   */
  inspectTso(frame: WireFrame, mss: number): boolean {
    const { memory, offset, length } = frame;
    const layers = this.layers.parse(memory.bytes, offset, length);
    if (layers.ipEnd !== length || layers.ipv6Extension || !canMerge(frame, layers)) return false;
    this.#parseIp(memory.view, offset);
    this.transportSum = 0;
    this.segmentLength = mss;
    return this.verified && layers.complete;
  }

  /**
   * A fast path for plain IPv4 that reads the IP header once. It must give the same results as
   * `#parseIp` and `#prepareSum`.
   */
  #parsePlain(view: DataView, offset: number): void {
    const { l3, l4, payload, ipEnd, protocol } = this.layers;
    const ip = offset + l3;
    const addresses = fold(view.getInt32(ip + 12)) + fold(view.getInt32(ip + 16));
    const rest = fold(view.getInt32(ip)) + fold(view.getInt32(ip + 4));
    let flags = IPV4 | CHECKED | NEEDS_SUM;
    if (protocol === ipProtocol.tcp) flags |= TCP | SUM_DECIDES | (ipEnd > payload ? TCP_DATA : 0);
    else if (view.getUint16(offset + l4 + UDP_CHECKSUM) === 0) flags |= UDP | NO_UDP_CHECKSUM;
    else flags |= UDP | SUM_DECIDES;
    if (!isAllOnes(addresses + rest + fold(view.getInt32(ip + 8)))) flags |= IP_CHECKSUM_BAD;
    this.flags = flags;
    this.pseudoHeaderSum = fold(fold(addresses + protocol + ipEnd - l4));
  }

  #parseIp(view: DataView, offset: number): void {
    const { layers } = this;
    this.flags = this.pseudoHeaderSum = 0;
    if (layers.ipVersion === 0) return;
    const ip = offset + layers.l3;
    const isIpv4 = layers.ipVersion === 4;
    const isBad = isIpv4 && sumWords(view, ip, ip + (view.getUint8(ip) & 0xf) * 4) !== 0xffff;
    const isTcpData = layers.protocol === ipProtocol.tcp && layers.ipEnd !== layers.payload;
    this.flags =
      (isIpv4 ? IPV4 : IPV6) |
      (layers.carries(ipProtocol.tcp) ? TCP : 0) |
      (layers.carries(ipProtocol.udp) ? UDP : 0) |
      (layers.carries(ipProtocol.sctp) ? SCTP : 0) |
      (layers.fragment ? FRAGMENT : 0) |
      (layers.ipv6Extension ? IPV6_EXTENSION : 0) |
      (transportChecksumOffset(layers) >= 0 ? CHECKED : 0) |
      (isBad ? IP_CHECKSUM_BAD : 0) |
      (isTcpData ? TCP_DATA : 0);
  }

  /** Decides whether the transport sum is needed, and sums the pseudo-header if so. */
  #prepareSum(view: DataView, offset: number): void {
    const { l4, ipEnd, protocol, ipVersion, complete, addresses, addressLength } = this.layers;
    const isZero = protocol === ipProtocol.udp && view.getUint16(offset + l4 + UDP_CHECKSUM) === 0;
    const isExempt = isZero && ipVersion === 4;
    if (isZero) this.flags |= NO_UDP_CHECKSUM;
    if (complete) this.flags |= NEEDS_SUM;
    if (!isExempt) this.flags |= complete ? SUM_DECIDES : TRANSPORT_CHECKSUM_BAD;
    // ICMP for IPv4 has no pseudo-header.
    if (protocol === ipProtocol.icmp) return;
    const from = offset + addresses;
    this.pseudoHeaderSum = sumWords(view, from, from + 2 * addressLength, protocol + ipEnd - l4);
  }
}
