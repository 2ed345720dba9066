// Packets that Linux's netfilter logged: a short header, and then netlink attributes.
import { roundUp, viewOf } from '../../util/bytes.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from '../../packet/ethernet.js';
import { readUint16 } from '../../packet/layers.js';
import { framed, MAC_BYTES, MIN_ETHER_TYPE, type Conversion } from './ethernet-header.js';

const HEADER = 4;
const ATTRIBUTE_HEADER = 4;
const attribute = { packetHeader: 1, sourceAddress: 8, payload: 9 } as const;
/** The top two bits of an attribute's type are flags. */
const TYPE_MASK = 0x3fff;
/** In the source address, after its length and padding. */
const ADDRESS_OFFSET = 4;
const families = new Map<number, number>([
  [2, etherType.ipv4],
  [10, etherType.ipv6],
]);
const IPV6_HEADER = 40;

export function fromNflog(packet: Uint8Array): Conversion {
  if (packet.length < HEADER + ATTRIBUTE_HEADER) return 'tooShort';
  const version = packet[1];
  if (version !== 0) return 'foreignLink';
  const view = viewOf(packet);
  // The byte order is that of whoever captured. Every type is below 256, which gives it away.
  const littleEndian = (view.getUint16(HEADER + 2, true) & TYPE_MASK) < 256;
  let type = families.get(packet[0]!);
  let source: Uint8Array | undefined;
  let payload: Uint8Array | undefined;
  for (let at = HEADER; at + ATTRIBUTE_HEADER <= packet.length;) {
    const length = view.getUint16(at, littleEndian);
    if (length < ATTRIBUTE_HEADER) break;
    const kind = view.getUint16(at + 2, littleEndian) & TYPE_MASK;
    const value = packet.subarray(at + ATTRIBUTE_HEADER, at + length);
    if (kind === attribute.payload) payload = value;
    else if (kind === attribute.sourceAddress) source = macIn(value);
    // Bridge and ARP tables log packets of any EtherType.
    else if (kind === attribute.packetHeader && value.length >= 2) type ??= readUint16(value, 0);
    at += roundUp(length, 4);
  }
  if (payload === undefined) return 'tooShort';
  return type === undefined || type < MIN_ETHER_TYPE
    ? 'foreignLink'
    : framed(type, payload, source);
}

/** How much shorter a frame is than its IP header says, if it has one that says. */
export function missingFromIp(frame: Uint8Array): number | undefined {
  const present = frame.length - ETHERNET_HEADER;
  if (present < 6) return undefined;
  const type = readUint16(frame, ETHER_TYPE_OFFSET);
  if (type === etherType.ipv4) return readUint16(frame, ETHERNET_HEADER + 2) - present;
  if (type !== etherType.ipv6) return undefined;
  return IPV6_HEADER + readUint16(frame, ETHERNET_HEADER + 4) - present;
}

function macIn(value: Uint8Array): Uint8Array | undefined {
  const mac = value.subarray(ADDRESS_OFFSET, ADDRESS_OFFSET + MAC_BYTES);
  return mac.length === MAC_BYTES && readUint16(value, 0) === MAC_BYTES ? mac : undefined;
}
