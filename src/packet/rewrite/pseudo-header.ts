// Finds the transport checksum whose pseudo-header covers a packet's IP addresses. `Layers` is not
// enough here, because rewriting must look into fragments, and past source routes and
// authentication headers.
import { extensionType, ExtensionWalk, ipv4Option, ipv6Option } from '../ip-extensions.js';
import { ipProtocol, IPV4_HEADER, IPV6_HEADER, IPV6_NEXT_HEADER, readUint16 } from '../layers.js';

export interface ChecksumField {
  /** The checksum field's offset from the start of the frame. */
  readonly at: number;
  /** Whether a field of zero means no checksum, so that a computed zero is written as 0xffff. */
  readonly zeroIsNone: boolean;
  /** Whether the checksum covers the source address. It covers a home address instead, if any. */
  readonly coversSource: boolean;
  /** Whether the checksum covers the destination address, and not a source route's last hop. */
  readonly coversDestination: boolean;
}

const DCCP = 33;
const OSPF = 89;
const PIM = 103;
const VRRP = 112;
const MOBILITY = 135;
const UDP_LITE = 136;

/** The checksum's offset in the header of each protocol that has a pseudo-header. */
const IPV4_CHECKSUM_OFFSETS: Readonly<Record<number, number>> = {
  [ipProtocol.tcp]: 16,
  [ipProtocol.udp]: 6,
  [DCCP]: 6,
  [UDP_LITE]: 6,
};
const IPV6_CHECKSUM_OFFSETS: Readonly<Record<number, number>> = {
  ...IPV4_CHECKSUM_OFFSETS,
  [ipProtocol.icmpv6]: 2,
  [OSPF]: 12,
  [PIM]: 2,
  [VRRP]: 6,
  [MOBILITY]: 4,
};

/** The offset of the Segments Left field in an IPv6 routing header. */
const SEGMENTS_LEFT = 3;
const walk = new ExtensionWalk({ skipsFragment: true, skipsAuthentication: true });

/** Finds the transport checksum of a frame that has a whole IPv4 header at `ip`. */
export function findChecksumInIpv4(frame: Uint8Array, ip: number): ChecksumField | undefined {
  const headerEnd = ip + (frame[ip]! & 0xf) * 4;
  const fragmentOffset = (readUint16(frame, ip + 6) & 0x1fff) * 8;
  const end = ipPacketEnd(frame, ip, readUint16(frame, ip + 2));
  walk.start(frame[ip + 9]!, headerEnd, end, fragmentOffset);
  while (walk.protocol === ipProtocol.ah && walk.step(frame));
  const coversDestination = !hasUnfinishedSourceRoute(frame, ip + IPV4_HEADER, headerEnd);
  return checksumAfterWalk(IPV4_CHECKSUM_OFFSETS, true, coversDestination);
}

/** Finds the transport checksum of a frame that has a whole IPv6 header at `ip`. */
export function findChecksumInIpv6(frame: Uint8Array, ip: number): ChecksumField | undefined {
  const end = ipPacketEnd(frame, ip + IPV6_HEADER, readUint16(frame, ip + 4));
  let coversSource = true;
  let coversDestination = true;
  walk.start(frame[ip + IPV6_NEXT_HEADER]!, ip + IPV6_HEADER, end);
  while (walk.step(frame)) {
    const { skippedType: type, skippedOffset: at } = walk;
    if (type === extensionType.routing && frame[at + SEGMENTS_LEFT] !== 0)
      coversDestination = false;
    if (type === extensionType.destinationOptions)
      coversSource &&= !hasHomeAddress(frame, at + 2, Math.min(walk.offset, end));
  }
  return checksumAfterWalk(IPV6_CHECKSUM_OFFSETS, coversSource, coversDestination);
}

/** Finds the end of the IP packet. A host with segmentation offload may leave a length of 0. */
function ipPacketEnd(frame: Uint8Array, from: number, length: number): number {
  return length === 0 ? frame.length : Math.min(from + length, frame.length);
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

function checksumAfterWalk(
  offsets: Readonly<Record<number, number>>,
  coversSource: boolean,
  coversDestination: boolean,
): ChecksumField | undefined {
  const { protocol, offset: header, end, fragmentOffset } = walk;
  const offset = offsets[protocol];
  // After a very short first fragment, the TCP checksum field lies in a later fragment.
  if (offset === undefined || offset < fragmentOffset) return undefined;
  const at = header + offset - fragmentOffset;
  if (at + 2 > end) return undefined;
  const zeroIsNone = protocol === ipProtocol.udp || protocol === UDP_LITE;
  return { at, zeroIsNone, coversSource, coversDestination };
}
