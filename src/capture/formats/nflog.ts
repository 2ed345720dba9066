// Converts NFLOG packets, which Linux's netfilter logs as a short header and netlink attributes.
import { roundUp, viewOf } from '../../util/bytes.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from '../../packet/ethernet.js';
import { IPV6_HEADER, readUint16 } from '../../packet/layers.js';
import { wrapInEthernet, MAC_BYTES, MIN_ETHER_TYPE, type FrameOrReason } from './wrap-ethernet.js';

const HEADER = 4;
const ATTRIBUTE_HEADER = 4;
const attribute = { packetHeader: 1, sourceAddress: 8, payload: 9 } as const;
/** The top two bits of an attribute's type are flags. */
const TYPE_MASK = 0x3fff;
/** The MAC address's offset in the source address attribute, after a length and padding. */
const ADDRESS_OFFSET = 4;
const etherTypeByFamily = new Map<number, number>([
  [2, etherType.ipv4],
  [10, etherType.ipv6],
]);

export function fromNflog(packet: Uint8Array): FrameOrReason {
  if (packet.length < HEADER + ATTRIBUTE_HEADER) return 'tooShort';
  const version = packet[1];
  if (version !== 0) return 'foreignLink';
  const view = viewOf(packet);
  // Attributes use the capturing host's byte order. Every type is below 256, which reveals it.
  const littleEndian = (view.getUint16(HEADER + 2, true) & TYPE_MASK) < 256;
  let type = etherTypeByFamily.get(packet[0]!);
  let source: Uint8Array | undefined;
  let payload: Uint8Array | undefined;
  for (let at = HEADER; at + ATTRIBUTE_HEADER <= packet.length;) {
    const length = view.getUint16(at, littleEndian);
    if (length < ATTRIBUTE_HEADER) break;
    const kind = view.getUint16(at + 2, littleEndian) & TYPE_MASK;
    const value = packet.subarray(at + ATTRIBUTE_HEADER, at + length);
    if (kind === attribute.payload) payload = value;
    else if (kind === attribute.sourceAddress) source = readSourceMac(value);
    // ebtables and arptables log packets of any EtherType, which this attribute gives.
    else if (kind === attribute.packetHeader && value.length >= 2) type ??= readUint16(value, 0);
    at += roundUp(length, 4);
  }
  if (payload === undefined) return 'tooShort';
  if (type === undefined || type < MIN_ETHER_TYPE) return 'foreignLink';
  return wrapInEthernet(type, payload, source);
}

/** How many bytes the frame lacks according to its IP header. Undefined if it has no IP length. */
export function missingIpBytes(frame: Uint8Array): number | undefined {
  const present = frame.length - ETHERNET_HEADER;
  if (present < 6) return undefined;
  const type = readUint16(frame, ETHER_TYPE_OFFSET);
  if (type === etherType.ipv4) return readUint16(frame, ETHERNET_HEADER + 2) - present;
  if (type !== etherType.ipv6) return undefined;
  return IPV6_HEADER + readUint16(frame, ETHERNET_HEADER + 4) - present;
}

function readSourceMac(value: Uint8Array): Uint8Array | undefined {
  const mac = value.subarray(ADDRESS_OFFSET, ADDRESS_OFFSET + MAC_BYTES);
  return mac.length === MAC_BYTES && readUint16(value, 0) === MAC_BYTES ? mac : undefined;
}
