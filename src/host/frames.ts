// The frames that the host sends. An IP frame's destination MAC is filled in once it is known.
import { Slab } from '../util/slab.js';
import { IPV4_CHECKSUM, sum, UDP_CHECKSUM } from '../packet/checksum.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from '../packet/ethernet.js';
import { ipProtocol, IPV4_HEADER, UDP_HEADER, writeUint16 } from '../packet/layers.js';
import { BROADCAST_MAC, writeMac, writeUint32 } from './address.js';

export const SOURCE_MAC = 6;
export const IP_SOURCE: number = ETHERNET_HEADER + 12;
export const IP_DESTINATION: number = ETHERNET_HEADER + 16;
export const ECHO_REQUEST = 8;

/** Offsets in an Ethernet frame that holds ARP for IPv4. */
export const arp = {
  operation: 20,
  senderMac: 22,
  senderIp: 28,
  targetMac: 32,
  targetIp: 38,
  end: 42,
  request: 1,
  reply: 2,
  /** Ethernet, IPv4, and the lengths of their addresses. */
  preamble: [0, 1, 8, 0, 6, 4],
} as const;

const TRANSPORT = ETHERNET_HEADER + IPV4_HEADER;
const DONT_FRAGMENT = 0x4000;
const TTL = 64;

export interface Station {
  readonly mac: number;
  readonly ip: number;
}

const slab = new Slab();

/** A request if `target.mac` is the broadcast address, and otherwise a reply. */
export function arpFrame(sender: Station, target: Station): Uint8Array {
  const asking = target.mac === BROADCAST_MAC;
  const frame = ethernetFrame(sender.mac, etherType.arp, arp.end);
  writeMac(frame, 0, target.mac);
  frame.set(arp.preamble, ETHERNET_HEADER);
  writeUint16(frame, arp.operation, asking ? arp.request : arp.reply);
  writeMac(frame, arp.senderMac, sender.mac);
  writeUint32(frame, arp.senderIp, sender.ip);
  writeMac(frame, arp.targetMac, asking ? 0 : target.mac);
  writeUint32(frame, arp.targetIp, target.ip);
  return frame;
}

export function datagramFrame(
  from: Station,
  fromPort: number,
  to: number,
  toPort: number,
  data: Uint8Array,
): Uint8Array {
  const length = UDP_HEADER + data.length;
  const frame = ipFrame(from, to, ipProtocol.udp, length);
  writeUint16(frame, TRANSPORT, fromPort);
  writeUint16(frame, TRANSPORT + 2, toPort);
  writeUint16(frame, TRANSPORT + 4, length);
  frame.set(data, TRANSPORT + UDP_HEADER);
  // The addresses end the IP header, so one pass covers them and the datagram.
  const checksum = 0xffff - sum(frame, IP_SOURCE, frame.length, ipProtocol.udp + length);
  writeUint16(frame, TRANSPORT + UDP_CHECKSUM, checksum || 0xffff);
  return frame;
}

/** `request` is the whole ICMP message. */
export function echoReplyFrame(from: Station, to: number, request: Uint8Array): Uint8Array {
  const frame = ipFrame(from, to, ipProtocol.icmp, request.length);
  // The type, the code and the checksum start as zero.
  frame.set(request.subarray(4), TRANSPORT + 4);
  writeUint16(frame, TRANSPORT + 2, ~sum(frame, TRANSPORT, frame.length));
  return frame;
}

function ethernetFrame(source: number, type: number, length: number): Uint8Array {
  const frame = slab.carve(length);
  writeMac(frame, SOURCE_MAC, source);
  writeUint16(frame, ETHER_TYPE_OFFSET, type);
  return frame;
}

function ipFrame(from: Station, to: number, protocol: number, length: number): Uint8Array {
  const ip = ETHERNET_HEADER;
  const frame = ethernetFrame(from.mac, etherType.ipv4, TRANSPORT + length);
  frame[ip] = 0x45;
  writeUint16(frame, ip + 2, IPV4_HEADER + length);
  // A packet that is never fragmented needs no id (RFC 6864).
  writeUint16(frame, ip + 6, DONT_FRAGMENT);
  frame[ip + 8] = TTL;
  frame[ip + 9] = protocol;
  writeUint32(frame, IP_SOURCE, from.ip);
  writeUint32(frame, IP_DESTINATION, to);
  writeUint16(frame, ip + IPV4_CHECKSUM, ~sum(frame, ip, TRANSPORT));
  return frame;
}
