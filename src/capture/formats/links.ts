// Gives packets of other link types the Ethernet header that a NIC needs.
import { ETHERNET_HEADER, etherType } from '../../packet/ethernet.js';
import { readUint16 } from '../../packet/layers.js';
import {
  DESTINATION,
  framed,
  MAC_BYTES,
  MIN_ETHER_TYPE,
  SOURCE,
  type Conversion,
} from './ethernet-header.js';
import { fromNflog, missingFromIp } from './nflog.js';
import type { CaptureRecord } from './record.js';
import { fromCiscoHdlc, fromPpp, fromPppoe } from './serial.js';

export const LINK_ETHERNET = 1;
const LINK_NFLOG = 239;

const BROADCAST = new Uint8Array(MAC_BYTES).fill(0xff);

const AF_INET = 2;
/** AF_INET6 on Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS. */
const AF_INET6 = new Set([10, 23, 24, 28, 30]);

/** Where the two versions of the Linux cooked header keep their fields. */
const cookedV1 = { size: 16, direction: 1, hardware: 2, addressLength: 5, address: 6, type: 14 };
const cookedV2 = { size: 20, direction: 10, hardware: 8, addressLength: 11, address: 12, type: 0 };
const cookedType = { novell: 1, ethernet: 3, llc: 4 } as const;
const DIRECTION_BROADCAST = 1;
/** CAN, Frame Relay, three kinds of 802.11 and netlink: their type field is no EtherType. */
const FOREIGN_HARDWARE = new Set([280, 770, 801, 802, 803, 824]);
const MAX_LLC_PAYLOAD = 1500;

export function toEthernet(linkType: number, packet: Uint8Array): Conversion {
  switch (linkType) {
    case LINK_ETHERNET:
      return packet.length < ETHERNET_HEADER ? 'tooShort' : packet;
    case 0:
    case 108:
      return fromLoopback(packet);
    // Raw IP is 101, but some systems wrote their own numbers for it into files.
    case 12:
    case 14:
    case 101:
      return fromRawIp(packet);
    case 228:
      return framed(etherType.ipv4, packet);
    case 229:
      return framed(etherType.ipv6, packet);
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

/** How many bytes were cut from the end of the frame that `record` gave. */
export function missingFrom(frame: Conversion, record: CaptureRecord): number {
  // The kernel cuts a packet before NFLOG wraps it, so the record's lengths need not show that.
  const ofIp =
    record.linkType === LINK_NFLOG && typeof frame !== 'string' ? missingFromIp(frame) : undefined;
  return ofIp ?? record.originalLength - record.data.length;
}

function fromLoopback(packet: Uint8Array): Conversion {
  if (packet.length < 4) return 'tooShort';
  // Old Linux captures have two bytes of no interest, and then an EtherType.
  const type = readUint16(packet, 2);
  if (type >= MIN_ETHER_TYPE) return framed(type, packet.subarray(4));
  // The family is 32 bits in the byte order of whoever captured, which need not be the file's.
  if (packet[1] !== 0 || packet[2] !== 0 || (packet[0] !== 0 && packet[3] !== 0)) {
    return 'foreignLink';
  }
  const family = packet[0]! | packet[3]!;
  if (family === AF_INET) return framed(etherType.ipv4, packet.subarray(4));
  return AF_INET6.has(family) ? framed(etherType.ipv6, packet.subarray(4)) : 'foreignLink';
}

function fromRawIp(packet: Uint8Array): Conversion {
  if (packet.length === 0) return 'tooShort';
  const version = packet[0]! >> 4;
  if (version === 4) return framed(etherType.ipv4, packet);
  return version === 6 ? framed(etherType.ipv6, packet) : 'foreignLink';
}

function fromCooked(header: typeof cookedV1, packet: Uint8Array): Conversion {
  if (packet.length < header.size) return 'tooShort';
  if (FOREIGN_HARDWARE.has(readUint16(packet, header.hardware))) return 'foreignLink';
  const payload = packet.subarray(header.size);
  const type = readUint16(packet, header.type);
  if (type === cookedType.ethernet) return toEthernet(LINK_ETHERNET, payload);
  // 802.3 frames, such as spanning tree's, have a length where other frames have a type.
  const hasLength = type === cookedType.llc || type === cookedType.novell;
  if (hasLength ? payload.length > MAX_LLC_PAYLOAD : type < MIN_ETHER_TYPE) return 'foreignLink';
  return framed(
    hasLength ? payload.length : type,
    payload,
    packet[header.addressLength] === MAC_BYTES
      ? packet.subarray(header.address, header.address + MAC_BYTES)
      : SOURCE,
    packet[header.direction] === DIRECTION_BROADCAST ? BROADCAST : DESTINATION,
  );
}
