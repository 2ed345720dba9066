import {
  ETHER_TYPE_OFFSET,
  ETHERNET_HEADER,
  etherType,
  isTagType,
  MAX_VLAN_TAGS,
  VLAN_TAG,
} from './ethernet.js';
import { extensionType, ExtensionWalk } from './ip-extensions.js';

export const ipProtocol = {
  icmp: 1,
  tcp: 6,
  udp: 17,
  gre: 47,
  esp: 50,
  ah: 51,
  icmpv6: 58,
  sctp: 132,
} as const;

export const IPV4_HEADER = 20;
export const IPV6_HEADER = 40;
export const TCP_HEADER = 20;
export const UDP_HEADER = 8;
const ICMP_HEADER = 4;
const SCTP_HEADER = 12;

export const IPV6_NEXT_HEADER = 6;

const { tcp: TCP, udp: UDP } = ipProtocol;
const PLAIN_L3 = ETHERNET_HEADER;
const PLAIN_L4 = PLAIN_L3 + IPV4_HEADER;
/** The three bytes that start plain IPv4: the EtherType, then version 4 with a 20-byte header. */
export const PLAIN_IPV4 = (etherType.ipv4 << 8) | 0x45;

const walkToFragment = new ExtensionWalk();
const walkPastFragment = new ExtensionWalk({ skipsFragment: true });

/**
 * The offsets of one frame's headers, counted from the start of the frame. Parsing fills the object
 * in place, so that it serves any number of frames. Parsing never throws: a truncated or malformed
 * header is reported as absent.
 */
export class Layers {
  /** The EtherType that follows any VLAN tags. */
  etherType = 0;
  l3 = 0;
  ipVersion: 0 | 4 | 6 = 0;
  /** The offset at which the IP packet ends, by its length field. Padding may follow. */
  ipEnd = 0;
  /** Whether the frame holds as many bytes as the IP length field says. */
  complete = false;
  fragment = false;
  /** Whether an IPv6 routing or destination options header is present. */
  ipv6Extension = false;
  protocol = -1;
  /**
   * The transport header's offset. It is 0 if that header is missing or truncated, and in any
   * fragment until `enterFirstFragment` is called.
   */
  l4 = 0;
  payload = 0;

  /** Set `trustLength` to false for a TSO frame, whose IP length field may be anything. */
  parse(bytes: Uint8Array, start: number, length: number, trustLength = true): this {
    this.etherType = this.ipVersion = this.ipEnd = this.l3 = this.l4 = this.payload = 0;
    this.complete = this.fragment = this.ipv6Extension = false;
    this.protocol = -1;
    if (length < ETHERNET_HEADER) return this;

    let l3 = ETHERNET_HEADER;
    let type = readUint16(bytes, start + ETHER_TYPE_OFFSET);
    for (let tags = 0; tags < MAX_VLAN_TAGS && isTagType(type) && l3 + VLAN_TAG <= length; tags++) {
      type = readUint16(bytes, start + l3 + 2);
      l3 += VLAN_TAG;
    }
    this.etherType = type;
    this.l3 = l3;
    if (type === etherType.ipv4) this.#parseIpv4(bytes, start, length, trustLength);
    else if (type === etherType.ipv6) this.#parseIpv6(bytes, start, length, trustLength);
    return this;
  }

  /**
   * A fast path of `parse` for most traffic: a whole TCP or UDP packet in IPv4, with no VLAN tag or
   * IP option, and not a fragment. For any other frame it returns false and changes nothing.
   */
  parsePlainIpv4(view: DataView, start: number, length: number): boolean {
    if (length < PLAIN_L4 + TCP_HEADER) return false;
    const ip = start + PLAIN_L3;
    const ipEnd = PLAIN_L3 + view.getUint16(ip + 2);
    const protocol = view.getUint8(ip + 9);
    const header = protocol === UDP ? UDP_HEADER : (view.getUint8(start + PLAIN_L4 + 12) >> 4) * 4;
    const isPlain =
      view.getInt32(ip - 2) >> 8 === PLAIN_IPV4 &&
      (view.getUint16(ip + 6) & 0x3fff) === 0 &&
      (protocol === UDP || (protocol === TCP && header >= TCP_HEADER)) &&
      PLAIN_L4 + header <= ipEnd &&
      ipEnd <= length;
    if (!isPlain) return false;
    this.etherType = PLAIN_IPV4 >> 8;
    this.l3 = PLAIN_L3;
    this.ipVersion = 4;
    this.ipEnd = ipEnd;
    this.complete = true;
    this.fragment = this.ipv6Extension = false;
    this.protocol = protocol;
    this.l4 = PLAIN_L4;
    this.payload = PLAIN_L4 + header;
    return true;
  }

  /**
   * Finds the transport header of a first fragment, in a frame that starts at offset 0. Only header
   * views may call this: a device or host must not hash, checksum, segment or deliver a fragment as
   * if it were a whole packet.
   */
  enterFirstFragment(bytes: Uint8Array): this {
    if (!this.fragment) return this;
    const { l3, ipEnd } = this;
    if (this.ipVersion === 4) {
      const isFirst = (readUint16(bytes, l3 + 6) & 0x1fff) === 0;
      if (isFirst) this.#parseTransport(bytes, 0, l3 + (bytes[l3]! & 0xf) * 4);
      return this;
    }
    const walk = walkPastFragment.start(bytes[l3 + IPV6_NEXT_HEADER]!, l3 + IPV6_HEADER, ipEnd);
    while (walk.step(bytes));
    if (walk.isAtExtension || walk.fragmentOffset !== 0) return this;
    this.protocol = walk.protocol;
    this.#parseTransport(bytes, 0, walk.offset);
    return this;
  }

  /** The offset of the source IP address. The destination address follows it. */
  get addresses(): number {
    return this.l3 + (this.ipVersion === 4 ? 12 : 8);
  }

  get addressLength(): number {
    return this.ipVersion === 4 ? 4 : 16;
  }

  /** Whether the frame has a whole header of this transport protocol. */
  carries(protocol: number): boolean {
    return this.l4 !== 0 && this.protocol === protocol;
  }

  #parseIpv4(bytes: Uint8Array, start: number, length: number, trustLength: boolean): void {
    const ip = start + this.l3;
    if (this.l3 + IPV4_HEADER > length || bytes[ip]! >> 4 !== 4) return;
    const next = this.l3 + (bytes[ip]! & 0xf) * 4;
    const end = trustLength ? this.l3 + readUint16(bytes, ip + 2) : length;
    if (next < this.l3 + IPV4_HEADER || next > length || end < next) return;
    this.ipVersion = 4;
    this.#setIpEnd(end, length);
    this.fragment = (readUint16(bytes, ip + 6) & 0x3fff) !== 0;
    this.protocol = bytes[ip + 9]!;
    if (!this.fragment) this.#parseTransport(bytes, start, next);
  }

  #parseIpv6(bytes: Uint8Array, start: number, length: number, trustLength: boolean): void {
    const ip = start + this.l3;
    const next = this.l3 + IPV6_HEADER;
    if (next > length || bytes[ip]! >> 4 !== 6) return;
    this.ipVersion = 6;
    this.#setIpEnd(trustLength ? next + readUint16(bytes, ip + 4) : length, length);
    const protocol = bytes[ip + IPV6_NEXT_HEADER]!;
    if (protocol !== TCP && protocol !== UDP) return this.#parseExtensions(bytes, start, protocol);
    this.protocol = protocol;
    this.#parseTransport(bytes, start, next);
  }

  /** Skips any IPv6 extension headers, from one of type `first`, and parses what follows them. */
  #parseExtensions(bytes: Uint8Array, start: number, first: number): void {
    const end = start + this.ipEnd;
    const walk = walkToFragment.start(first, start + this.l3 + IPV6_HEADER, end);
    while (walk.isAtExtension) {
      if (!walk.step(bytes)) return;
      if (walk.skippedType !== extensionType.hopByHop) this.ipv6Extension = true;
    }
    const { protocol, offset } = walk;
    this.fragment = protocol === extensionType.fragment;
    this.protocol = this.fragment && offset < end ? bytes[offset]! : protocol;
    if (!this.fragment) this.#parseTransport(bytes, start, offset - start);
  }

  #setIpEnd(end: number, length: number): void {
    this.complete = end <= length;
    this.ipEnd = Math.min(end, length);
  }

  #parseTransport(bytes: Uint8Array, start: number, l4: number): void {
    let headerLength: number;
    switch (this.protocol) {
      case ipProtocol.tcp:
        if (l4 + TCP_HEADER > this.ipEnd) return;
        headerLength = (bytes[start + l4 + 12]! >> 4) * 4;
        if (headerLength < TCP_HEADER) return;
        break;
      case ipProtocol.udp:
      case ipProtocol.esp:
      case ipProtocol.ah:
        headerLength = UDP_HEADER;
        break;
      case ipProtocol.icmp:
      case ipProtocol.icmpv6:
        headerLength = ICMP_HEADER;
        break;
      case ipProtocol.sctp:
        headerLength = SCTP_HEADER;
        break;
      default:
        return;
    }
    if (l4 + headerLength > this.ipEnd) return;
    this.l4 = l4;
    this.payload = l4 + headerLength;
  }
}

export function readUint16(bytes: Uint8Array, at: number): number {
  return (bytes[at]! << 8) | bytes[at + 1]!;
}

export function writeUint16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 8;
  bytes[at + 1] = value;
}
