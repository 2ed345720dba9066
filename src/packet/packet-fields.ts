// Finds the fields of an IP packet that name its flow, and the checksum that covers them. Unlike
// `Layers`, this also reads later fragments, packets behind an authentication header, and the
// truncated packet that an ICMP error quotes.
import { onesComplementSum, TCP_CHECKSUM, UDP_CHECKSUM } from './checksum.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType, isTagType, VLAN_TAG } from './ethernet.js';
import { ECHO_ID, echoType, ICMP_MESSAGE_HEADER, icmpProtocolOf, isErrorType } from './icmp.js';
import { extensionType, ExtensionWalk, ipv4Option, ipv6Option } from './ip-extensions.js';
import { ipProtocol, IPV4_HEADER, IPV6_HEADER, IPV6_NEXT_HEADER, readUint16 } from './layers.js';

/** The offset of a field that the packet does not have. */
export const ABSENT = -1;

const { icmp, tcp, udp, icmpv6, sctp } = ipProtocol;
const DCCP = 33;
const OSPF = 89;
const PIM = 103;
const VRRP = 112;
const MOBILITY = 135;
const UDP_LITE = 136;
const HIP = 139;

/** The checksum's offset in the header of each protocol whose checksum may cover a field here. */
const checksumOffsets = new Map<number, number>([
  [icmp, 2],
  [tcp, TCP_CHECKSUM],
  [udp, UDP_CHECKSUM],
  [DCCP, 6],
  [icmpv6, 2],
  [OSPF, 12],
  [PIM, 2],
  [VRRP, 6],
  [MOBILITY, 4],
  [UDP_LITE, 6],
  [HIP, 4],
]);

const PORT_PAIR = 4;
/** The offset of the Segments Left field in an IPv6 routing header. */
const SEGMENTS_LEFT = 3;
const walk = new ExtensionWalk({ skipsFragment: true, skipsAuthentication: true });

/** Whether a protocol's header starts with a source and a destination port. */
export function hasPorts(protocol: number): boolean {
  return (
    protocol === udp ||
    protocol === tcp ||
    protocol === sctp ||
    protocol === DCCP ||
    protocol === UDP_LITE
  );
}

/** The offset of the header that follows a frame's VLAN tags, however many there are. */
export function networkOffsetOf(bytes: Uint8Array, start: number, end: number): number {
  let at = start + ETHERNET_HEADER;
  while (at + VLAN_TAG <= end && isTagType(readUint16(bytes, at - 2))) at += VLAN_TAG;
  return at;
}

/** The offsets of one packet's fields in a buffer. The object is reused, so nothing is allocated. */
export class PacketFields {
  version: 4 | 6 = 4;
  /** The offset of the IP header. */
  start = 0;
  /** The offset at which the packet ends, or the buffer does if the packet is truncated. */
  end = 0;
  addressLength = 4;
  source = 0;
  destination = 0;
  ttl = 0;
  /** The transport protocol, after any extension headers. */
  protocol = 0;
  /** The offset of the transport header, or of a later fragment's data. */
  transport = 0;
  /** The number of bytes in earlier fragments. */
  fragmentOffset = 0;
  moreFragments = false;
  /** An echo's identifier serves as the port of the host that pings. The other host has none. */
  sourcePort = ABSENT;
  destinationPort = ABSENT;
  /** The offset of the packet that an ICMP error quotes. */
  quote = ABSENT;
  /** The transport checksum. After a very short first fragment, it lies in a later fragment. */
  checksum = ABSENT;
  /** Whether that checksum covers the source address. It covers a home address instead, if any. */
  coversSource = true;
  /** Whether that checksum covers the destination address, and not a source route's last hop. */
  coversDestination = true;

  /** Whether a checksum of zero means that there is none. OSPF omits it when authenticating. */
  get zeroIsNoChecksum(): boolean {
    return this.protocol === udp || this.protocol === UDP_LITE || this.protocol === OSPF;
  }

  /** Reads the Ethernet frame in `[start, end)`. Returns false unless it has a whole IP header. */
  findInFrame(bytes: Uint8Array, start: number, end: number): boolean {
    if (start + ETHER_TYPE_OFFSET + 2 > end) return false;
    const ip = networkOffsetOf(bytes, start, end);
    const type = readUint16(bytes, ip - 2);
    if (type !== etherType.ipv4 && type !== etherType.ipv6) return false;
    return this.#find(bytes, type === etherType.ipv4 ? 4 : 6, ip, end);
  }

  /** Reads the packet that `error` quotes. Returns false unless there is a whole IP header. */
  findInQuote(bytes: Uint8Array, error: PacketFields): boolean {
    return error.quote !== ABSENT && this.#find(bytes, error.version, error.quote, error.end);
  }

  #find(bytes: Uint8Array, version: 4 | 6, ip: number, end: number): boolean {
    const isIpv4 = version === 4;
    if (ip + IPV4_HEADER > end || bytes[ip]! >> 4 !== version) return false;
    const headerEnd = ip + (isIpv4 ? (bytes[ip]! & 0xf) * 4 : IPV6_HEADER);
    if (headerEnd < ip + IPV4_HEADER || headerEnd > end) return false;
    const length = readUint16(bytes, ip + (isIpv4 ? 2 : 4));
    this.version = version;
    this.start = ip;
    // A host with segmentation offload may leave a length of 0.
    this.end = length === 0 ? end : Math.min((isIpv4 ? ip : headerEnd) + length, end);
    this.addressLength = isIpv4 ? 4 : 16;
    this.source = ip + (isIpv4 ? 12 : 8);
    this.destination = this.source + this.addressLength;
    this.ttl = ip + (isIpv4 ? 8 : 7);
    this.coversSource = this.coversDestination = true;
    if (isIpv4) this.#walkIpv4(bytes, headerEnd);
    else this.#walkIpv6(bytes, headerEnd);
    this.protocol = walk.protocol;
    this.transport = walk.offset;
    this.fragmentOffset = walk.fragmentOffset;
    this.#findPorts(bytes);
    this.#findChecksum(bytes);
    return true;
  }

  #walkIpv4(bytes: Uint8Array, headerEnd: number): void {
    const { start, end } = this;
    const fragment = readUint16(bytes, start + 6);
    this.moreFragments = (fragment & 0x2000) !== 0;
    this.coversDestination = !hasUnfinishedSourceRoute(bytes, start + IPV4_HEADER, headerEnd);
    walk.start(bytes[start + 9]!, headerEnd, end, (fragment & 0x1fff) * 8);
    while (walk.protocol === ipProtocol.ah && walk.step(bytes));
  }

  #walkIpv6(bytes: Uint8Array, headerEnd: number): void {
    this.moreFragments = false;
    walk.start(bytes[this.start + IPV6_NEXT_HEADER]!, headerEnd, this.end);
    while (walk.step(bytes)) {
      const { skippedType: type, skippedOffset: at } = walk;
      if (type === extensionType.fragment) this.moreFragments = (bytes[at + 3]! & 1) !== 0;
      if (type === extensionType.routing) this.coversDestination &&= !bytes[at + SEGMENTS_LEFT];
      if (type === extensionType.destinationOptions)
        this.coversSource &&= !hasHomeAddress(bytes, at + 2, Math.min(walk.offset, this.end));
    }
  }

  #findPorts(bytes: Uint8Array): void {
    const { version, protocol, transport, end } = this;
    this.sourcePort = this.destinationPort = this.quote = ABSENT;
    if (this.fragmentOffset !== 0) return;
    if (hasPorts(protocol) && transport + PORT_PAIR <= end) {
      this.sourcePort = transport;
      this.destinationPort = transport + 2;
    } else if (protocol === icmpProtocolOf(version) && transport + ICMP_MESSAGE_HEADER <= end) {
      const type = bytes[transport]!;
      if (type === echoType[version].request) this.sourcePort = transport + ECHO_ID;
      else if (type === echoType[version].reply) this.destinationPort = transport + ECHO_ID;
      else if (isErrorType(version, type)) this.quote = transport + ICMP_MESSAGE_HEADER;
    }
  }

  #findChecksum(bytes: Uint8Array): void {
    const { protocol, transport, fragmentOffset } = this;
    const at = transport + (checksumOffsets.get(protocol) ?? ABSENT) - fragmentOffset;
    this.checksum = at >= transport && at + 2 <= this.end ? at : ABSENT;
    if (this.checksum !== ABSENT && !this.#hasPseudoHeader(bytes))
      this.coversSource = this.coversDestination = false;
  }

  #hasPseudoHeader(bytes: Uint8Array): boolean {
    const { protocol, transport, end } = this;
    if (protocol === icmp) return false;
    if (this.version === 6 || hasPorts(protocol) || protocol === HIP) return true;
    // OSPF has a pseudo-header from version 3 on, which also runs over IPv4 (RFC 7949).
    if (protocol === OSPF) return this.fragmentOffset === 0 && bytes[transport] === 3;
    // RFC 5798 left open whether VRRPv3 has a pseudo-header over IPv4, and routers differ.
    const isVrrp3 = protocol === VRRP && bytes[transport]! >> 4 === 3;
    return isVrrp3 && onesComplementSum(bytes, transport, end) !== 0xffff;
  }
}

function hasUnfinishedSourceRoute(frame: Uint8Array, start: number, end: number): boolean {
  for (let at = start; at + 2 < end && frame[at] !== ipv4Option.end;) {
    const type = frame[at];
    const length = type === ipv4Option.noOperation ? 1 : frame[at + 1]!;
    // At the last hop, the option's pointer is greater than its length.
    if (type === ipv4Option.looseRoute || type === ipv4Option.strictRoute)
      return frame[at + 2]! <= length;
    if (length === 0) break;
    at += length;
  }
  return false;
}

function hasHomeAddress(frame: Uint8Array, start: number, end: number): boolean {
  for (let at = start; at + 1 < end; at += frame[at] === ipv6Option.pad ? 1 : frame[at + 1]! + 2) {
    if (frame[at] === ipv6Option.homeAddress) return true;
  }
  return false;
}
