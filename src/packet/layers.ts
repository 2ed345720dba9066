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
const COMMON_L3 = ETHERNET_HEADER;
const COMMON_L4 = COMMON_L3 + IPV4_HEADER;
/** The EtherType, and then the version and the length of a header without options. */
const PLAIN_IPV4 = (etherType.ipv4 << 8) | 0x45;

const walkToFragment = new ExtensionWalk();
const walkPastFragment = new ExtensionWalk({ skipsFragment: true });

/**
 * Where the headers of one frame are. It is filled in place, so that one object serves any number
 * of frames, and it never throws: what is cut short or makes no sense is reported as absent.
 * Offsets count from the start of the frame.
 */
export class Layers {
  /** After any VLAN tags. */
  etherType = 0;
  l3 = 0;
  ipVersion: 0 | 4 | 6 = 0;
  /** Where the IP packet ends by its own length field. Padding may follow. */
  ipEnd = 0;
  /** The frame holds all that the IP header promises. */
  complete = false;
  fragment = false;
  /** An IPv6 routing or destination options header is present. */
  ipv6Extension = false;
  protocol = -1;
  /** 0 when there is no whole transport header, as in any fragment until `enterFirstFragment`. */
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
   * A short cut for most traffic: a whole TCP or UDP packet in IPv4, with no tag, IP option or
   * fragment. For anything else it returns false, and changes nothing.
   */
  parseCommon(view: DataView, start: number, length: number): boolean {
    if (length < COMMON_L4 + TCP_HEADER) return false;
    const ip = start + COMMON_L3;
    const ipEnd = COMMON_L3 + view.getUint16(ip + 2);
    const protocol = view.getUint8(ip + 9);
    const header = protocol === UDP ? UDP_HEADER : (view.getUint8(start + COMMON_L4 + 12) >> 4) * 4;
    const isCommon =
      view.getInt32(ip - 2) >> 8 === PLAIN_IPV4 &&
      (view.getUint16(ip + 6) & 0x3fff) === 0 &&
      (protocol === UDP || (protocol === TCP && header >= TCP_HEADER)) &&
      COMMON_L4 + header <= ipEnd &&
      ipEnd <= length;
    if (!isCommon) return false;
    this.etherType = PLAIN_IPV4 >> 8;
    this.l3 = COMMON_L3;
    this.ipVersion = 4;
    this.ipEnd = ipEnd;
    this.complete = true;
    this.fragment = this.ipv6Extension = false;
    this.protocol = protocol;
    this.l4 = COMMON_L4;
    this.payload = COMMON_L4 + header;
    return true;
  }

  /**
   * Finds the transport header of a first fragment, in a frame that starts at 0. For header views
   * alone: a device or a host must not hash, sum, segment or deliver a part as if it were the whole.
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

  /** Where the source address is. The destination follows it. */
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
    this.#endAt(end, length);
    this.fragment = (readUint16(bytes, ip + 6) & 0x3fff) !== 0;
    this.protocol = bytes[ip + 9]!;
    if (!this.fragment) this.#parseTransport(bytes, start, next);
  }

  #parseIpv6(bytes: Uint8Array, start: number, length: number, trustLength: boolean): void {
    const ip = start + this.l3;
    const next = this.l3 + IPV6_HEADER;
    if (next > length || bytes[ip]! >> 4 !== 6) return;
    this.ipVersion = 6;
    this.#endAt(trustLength ? next + readUint16(bytes, ip + 4) : length, length);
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

  #endAt(end: number, length: number): void {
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
