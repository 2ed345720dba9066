// Builds the host's outgoing frames. `IpOutput` fills in an IP frame's destination MAC later.
import { Slab } from '../util/slab.js';
import { IPV4_CHECKSUM, onesComplementSum, UDP_CHECKSUM } from '../packet/checksum.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from '../packet/ethernet.js';
import { ipProtocol, IPV4_HEADER, IPV6_HEADER, UDP_HEADER, writeUint16 } from '../packet/layers.js';
import { BROADCAST_MAC, isIpv6, writeIp, writeMac, writeUint32, type Ip } from './address.js';

export const SOURCE_MAC = 6;
export const IP_SOURCE: number = ETHERNET_HEADER + 12;
export const IP_DESTINATION: number = ETHERNET_HEADER + 16;
export const IPV6_SOURCE: number = ETHERNET_HEADER + 8;
export const IPV6_DESTINATION: number = ETHERNET_HEADER + 24;
export const IPV6_HOP_LIMIT: number = ETHERNET_HEADER + 7;

/** The field offsets in an Ethernet frame that holds ARP for IPv4, and some field values. */
export const arp = {
  operation: 20,
  senderMac: 22,
  senderIp: 28,
  targetMac: 32,
  targetIp: 38,
  end: 42,
  request: 1,
  reply: 2,
  /** The fixed start of the ARP header: types Ethernet and IPv4, and their address lengths. */
  preamble: [0, 1, 8, 0, 6, 4],
} as const;

const ICMP_CHECKSUM = 2;
const DONT_FRAGMENT = 0x4000;
const TTL = 64;

export interface MacAndIp<Address extends Ip = number> {
  readonly mac: number;
  readonly ip: Address;
}

const slab = new Slab();

/** Builds an ARP request if `target.mac` is the broadcast address, and otherwise an ARP reply. */
export function arpFrame(sender: MacAndIp, target: MacAndIp): Uint8Array {
  const isRequest = target.mac === BROADCAST_MAC;
  const frame = ethernetFrame(sender.mac, etherType.arp, arp.end);
  writeMac(frame, 0, target.mac);
  frame.set(arp.preamble, ETHERNET_HEADER);
  writeUint16(frame, arp.operation, isRequest ? arp.request : arp.reply);
  writeMac(frame, arp.senderMac, sender.mac);
  writeUint32(frame, arp.senderIp, sender.ip);
  writeMac(frame, arp.targetMac, isRequest ? 0 : target.mac);
  writeUint32(frame, arp.targetIp, target.ip);
  return frame;
}

export function datagramFrame(
  from: MacAndIp<Ip>,
  fromPort: number,
  to: Ip,
  toPort: number,
  data: Uint8Array,
): Uint8Array {
  const length = UDP_HEADER + data.length;
  const frame = ipFrame(from, to, ipProtocol.udp, length);
  const l4 = frame.length - length;
  writeUint16(frame, l4, fromPort);
  writeUint16(frame, l4 + 2, toPort);
  writeUint16(frame, l4 + 4, length);
  frame.set(data, l4 + UDP_HEADER);
  writeUint16(frame, l4 + UDP_CHECKSUM, checksumOf(frame, to, ipProtocol.udp + length) || 0xffff);
  return frame;
}

/** Builds an ICMP or ICMPv6 message of code 0. `body` is all that follows the checksum. */
export function icmpFrame(from: MacAndIp<Ip>, to: Ip, type: number, body: Uint8Array): Uint8Array {
  const length = 4 + body.length;
  const protocol = isIpv6(to) ? ipProtocol.icmpv6 : ipProtocol.icmp;
  const frame = ipFrame(from, to, protocol, length);
  const l4 = frame.length - length;
  frame[l4] = type;
  frame.set(body, l4 + 4);
  const checksum = isIpv6(to)
    ? checksumOf(frame, to, protocol + length)
    : ~onesComplementSum(frame, l4, frame.length);
  writeUint16(frame, l4 + ICMP_CHECKSUM, checksum);
  return frame;
}

/** The IP addresses directly precede the transport header, so one pass sums them and the message. */
function checksumOf(frame: Uint8Array, to: Ip, protocolAndLength: number): number {
  const addresses = isIpv6(to) ? IPV6_SOURCE : IP_SOURCE;
  return 0xffff - onesComplementSum(frame, addresses, frame.length, protocolAndLength);
}

function ethernetFrame(source: number, type: number, length: number): Uint8Array {
  const frame = slab.carve(length);
  writeMac(frame, SOURCE_MAC, source);
  writeUint16(frame, ETHER_TYPE_OFFSET, type);
  return frame;
}

/** Builds an IP header, and leaves `length` zero bytes after it. Both addresses are of one family. */
export function ipFrame(from: MacAndIp<Ip>, to: Ip, protocol: number, length: number): Uint8Array {
  const ip = ETHERNET_HEADER;
  if (isIpv6(to)) {
    const frame = ethernetFrame(from.mac, etherType.ipv6, ip + IPV6_HEADER + length);
    frame[ip] = 0x60;
    writeUint16(frame, ip + 4, length);
    frame[ip + 6] = protocol;
    frame[IPV6_HOP_LIMIT] = TTL;
    writeIp(frame, IPV6_SOURCE, from.ip);
    writeIp(frame, IPV6_DESTINATION, to);
    return frame;
  }
  const frame = ethernetFrame(from.mac, etherType.ipv4, ip + IPV4_HEADER + length);
  frame[ip] = 0x45;
  writeUint16(frame, ip + 2, IPV4_HEADER + length);
  // The IP ID stays zero, as a packet that is never fragmented needs none (RFC 6864).
  writeUint16(frame, ip + 6, DONT_FRAGMENT);
  frame[ip + 8] = TTL;
  frame[ip + 9] = protocol;
  writeIp(frame, IP_SOURCE, from.ip);
  writeUint32(frame, IP_DESTINATION, to);
  writeUint16(frame, ip + IPV4_CHECKSUM, ~onesComplementSum(frame, ip, ip + IPV4_HEADER));
  return frame;
}
