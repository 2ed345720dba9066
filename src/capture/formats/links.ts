// Converts packets of other link types to Ethernet. The numbers are pcap's LINKTYPE_ values.
import { ETHERNET_HEADER, etherType } from '../../packet/ethernet.js';
import { readUint16 } from '../../packet/layers.js';
import { wrapInEthernet, MAC_BYTES, MIN_ETHER_TYPE, type FrameOrReason } from './wrap-ethernet.js';
import { fromNflog, missingIpBytes } from './nflog.js';
import type { CaptureRecord } from './record.js';
import { fromCiscoHdlc, fromPpp, fromPppoe } from './serial.js';

export const LINK_ETHERNET = 1;
const LINK_NFLOG = 239;

const BROADCAST = new Uint8Array(MAC_BYTES).fill(0xff);

const AF_INET = 2;
/** AF_INET6 on Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS. */
const AF_INET6 = new Set([10, 23, 24, 28, 30]);

/** The field offsets in the two versions of the Linux cooked header (SLL and SLL2). */
const cookedV1 = { size: 16, direction: 1, hardware: 2, addressLength: 5, address: 6, type: 14 };
const cookedV2 = { size: 20, direction: 10, hardware: 8, addressLength: 11, address: 12, type: 0 };
const cookedType = { novell: 1, ethernet: 3, llc: 4 } as const;
const DIRECTION_BROADCAST = 1;
/** ARPHRD_ types whose protocol field is no EtherType: CAN, Frame Relay, 802.11 and netlink. */
const NON_ETHERTYPE_HARDWARE = new Set([280, 770, 801, 802, 803, 824]);
const MAX_LLC_PAYLOAD = 1500;

export function toEthernet(linkType: number, packet: Uint8Array): FrameOrReason {
  switch (linkType) {
    case LINK_ETHERNET:
      return packet.length < ETHERNET_HEADER ? 'tooShort' : packet;
    case 0: // BSD loopback
    case 108: // OpenBSD loopback
      return fromLoopback(packet);
    // Raw IP is link type 101, but some systems wrote their own number for it, 12 or 14.
    case 12:
    case 14:
    case 101:
      return fromRawIp(packet);
    case 228:
      return wrapInEthernet(etherType.ipv4, packet);
    case 229:
      return wrapInEthernet(etherType.ipv6, packet);
    case 113:
      return fromCooked(cookedV1, packet);
    case 276:
      return fromCooked(cookedV2, packet);
    case 9:
    case 50:
      return fromPpp(packet);
    case 51:
      return fromPppoe(packet);
    case 104:
      return fromCiscoHdlc(packet);
    case LINK_NFLOG:
      return fromNflog(packet);
    default:
      return 'foreignLink';
  }
}

/** How many bytes the snap length cut from the end of `frame`, which came from `record`. */
export function missingBytes(frame: FrameOrReason, record: CaptureRecord): number {
  // The kernel truncates a packet before NFLOG wraps it, so only the IP header may show the cut.
  const fromIpHeader =
    record.linkType === LINK_NFLOG && typeof frame !== 'string' ? missingIpBytes(frame) : undefined;
  return fromIpHeader ?? record.originalLength - record.length;
}

function fromLoopback(packet: Uint8Array): FrameOrReason {
  if (packet.length < 4) return 'tooShort';
  // Old Linux loopback captures start with two unused bytes and then an EtherType.
  const type = readUint16(packet, 2);
  if (type >= MIN_ETHER_TYPE) return wrapInEthernet(type, packet.subarray(4));
  // Otherwise the header is a 32-bit address family, in the byte order of the capturing host, which
  // need not be the file's.
  if (packet[1] !== 0 || packet[2] !== 0 || (packet[0] !== 0 && packet[3] !== 0)) {
    return 'foreignLink';
  }
  const family = packet[0]! | packet[3]!;
  if (family === AF_INET) return wrapInEthernet(etherType.ipv4, packet.subarray(4));
  return AF_INET6.has(family) ? wrapInEthernet(etherType.ipv6, packet.subarray(4)) : 'foreignLink';
}

function fromRawIp(packet: Uint8Array): FrameOrReason {
  if (packet.length === 0) return 'tooShort';
  const version = packet[0]! >> 4;
  if (version === 4) return wrapInEthernet(etherType.ipv4, packet);
  return version === 6 ? wrapInEthernet(etherType.ipv6, packet) : 'foreignLink';
}

function fromCooked(header: typeof cookedV1, packet: Uint8Array): FrameOrReason {
  if (packet.length < header.size) return 'tooShort';
  if (NON_ETHERTYPE_HARDWARE.has(readUint16(packet, header.hardware))) return 'foreignLink';
  const payload = packet.subarray(header.size);
  const type = readUint16(packet, header.type);
  if (type === cookedType.ethernet) return toEthernet(LINK_ETHERNET, payload);
  // 802.3 frames, such as spanning tree's, have a length where other frames have a type.
  const hasLength = type === cookedType.llc || type === cookedType.novell;
  if (hasLength ? payload.length > MAX_LLC_PAYLOAD : type < MIN_ETHER_TYPE) return 'foreignLink';
  const address = packet.subarray(header.address, header.address + MAC_BYTES);
  const source = packet[header.addressLength] === MAC_BYTES ? address : undefined;
  const destination = packet[header.direction] === DIRECTION_BROADCAST ? BROADCAST : undefined;
  return wrapInEthernet(hasLength ? payload.length : type, payload, source, destination);
}
