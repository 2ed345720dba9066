// Builds the host's outgoing frames. `IpOutput` fills in an IP frame's destination MAC later.
import { Slab } from '../util/slab.js';
import { IPV4_CHECKSUM, onesComplementSum, UDP_CHECKSUM } from '../packet/checksum.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from '../packet/ethernet.js';
import { ipProtocol, IPV4_HEADER, UDP_HEADER, writeUint16 } from '../packet/layers.js';
import { BROADCAST_MAC, writeMac, writeUint32 } from './address.js';

export const SOURCE_MAC = 6;
export const IP_SOURCE: number = ETHERNET_HEADER + 12;
export const IP_DESTINATION: number = ETHERNET_HEADER + 16;
export const ECHO_REQUEST = 8;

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

const L4_OFFSET = ETHERNET_HEADER + IPV4_HEADER;
const DONT_FRAGMENT = 0x4000;
const TTL = 64;

export interface MacAndIp {
  readonly mac: number;
  readonly ip: number;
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
  from: MacAndIp,
  fromPort: number,
  to: number,
  toPort: number,
  data: Uint8Array,
): Uint8Array {
  const length = UDP_HEADER + data.length;
  const frame = ipFrame(from, to, ipProtocol.udp, length);
  writeUint16(frame, L4_OFFSET, fromPort);
  writeUint16(frame, L4_OFFSET + 2, toPort);
  writeUint16(frame, L4_OFFSET + 4, length);
  frame.set(data, L4_OFFSET + UDP_HEADER);
  // The IP addresses directly precede the UDP header, so one pass sums them and the datagram.
  const checksum =
    0xffff - onesComplementSum(frame, IP_SOURCE, frame.length, ipProtocol.udp + length);
  writeUint16(frame, L4_OFFSET + UDP_CHECKSUM, checksum || 0xffff);
  return frame;
}

/** Builds the reply to a ping. `request` is the whole ICMP echo request, from its type field on. */
export function echoReplyFrame(from: MacAndIp, to: number, request: Uint8Array): Uint8Array {
  const frame = ipFrame(from, to, ipProtocol.icmp, request.length);
  // The type (echo reply), the code and the checksum are left as zero in the new frame.
  frame.set(request.subarray(4), L4_OFFSET + 4);
  writeUint16(frame, L4_OFFSET + 2, ~onesComplementSum(frame, L4_OFFSET, frame.length));
  return frame;
}

function ethernetFrame(source: number, type: number, length: number): Uint8Array {
  const frame = slab.carve(length);
  writeMac(frame, SOURCE_MAC, source);
  writeUint16(frame, ETHER_TYPE_OFFSET, type);
  return frame;
}

function ipFrame(from: MacAndIp, to: number, protocol: number, length: number): Uint8Array {
  const ip = ETHERNET_HEADER;
  const frame = ethernetFrame(from.mac, etherType.ipv4, L4_OFFSET + length);
  frame[ip] = 0x45;
  writeUint16(frame, ip + 2, IPV4_HEADER + length);
  // The IP ID stays zero, as a packet that is never fragmented needs none (RFC 6864).
  writeUint16(frame, ip + 6, DONT_FRAGMENT);
  frame[ip + 8] = TTL;
  frame[ip + 9] = protocol;
  writeUint32(frame, IP_SOURCE, from.ip);
  writeUint32(frame, IP_DESTINATION, to);
  writeUint16(frame, ip + IPV4_CHECKSUM, ~onesComplementSum(frame, ip, L4_OFFSET));
  return frame;
}
