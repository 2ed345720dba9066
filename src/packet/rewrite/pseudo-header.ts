// Finds the checksum that covers a packet's IP addresses from above the IP header. `Layers` will
// not do: this must look into fragments, and past source routes and authentication headers.
import { extensionType, ExtensionWalk, ipv4Option, ipv6Option } from '../ip-extensions.js';
import { ipProtocol, IPV4_HEADER, IPV6_HEADER, IPV6_NEXT_HEADER, readUint16 } from '../layers.js';

export interface CoveringChecksum {
  /** From the start of the frame. */
  readonly at: number;
  /** Zero means that there is none, so a sum of zero is written as all ones. */
  readonly zeroIsNone: boolean;
  /** False where a home address stands in for the source. */
  readonly coversSource: boolean;
  /** False on a source route, whose last stop stands in for the destination. */
  readonly coversDestination: boolean;
}

const DCCP = 33;
const OSPF = 89;
const PIM = 103;
const VRRP = 112;
const MOBILITY = 135;
const UDP_LITE = 136;

/** Where each protocol with a pseudo-header has its checksum. */
const OVER_IPV4: Readonly<Record<number, number>> = {
  [ipProtocol.tcp]: 16,
  [ipProtocol.udp]: 6,
  [DCCP]: 6,
  [UDP_LITE]: 6,
};
const OVER_IPV6: Readonly<Record<number, number>> = {
  ...OVER_IPV4,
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
export function checksumOverIpv4(frame: Uint8Array, ip: number): CoveringChecksum | undefined {
  const headerEnd = ip + (frame[ip]! & 0xf) * 4;
  const fragmentOffset = (readUint16(frame, ip + 6) & 0x1fff) * 8;
  walk.start(
    frame[ip + 9]!,
    headerEnd,
    endOf(frame, ip, readUint16(frame, ip + 2)),
    fragmentOffset,
  );
  while (walk.protocol === ipProtocol.ah && walk.step(frame));
  return checksumAfterWalk(OVER_IPV4, true, !hasRouteLeft(frame, ip + IPV4_HEADER, headerEnd));
}

/** Finds the transport checksum of a frame that has a whole IPv6 header at `ip`. */
export function checksumOverIpv6(frame: Uint8Array, ip: number): CoveringChecksum | undefined {
  const end = endOf(frame, ip + IPV6_HEADER, readUint16(frame, ip + 4));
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
  return checksumAfterWalk(OVER_IPV6, coversSource, coversDestination);
}

/** A host that offloads segmentation leaves a length of 0. */
function endOf(frame: Uint8Array, from: number, length: number): number {
  return length === 0 ? frame.length : Math.min(from + length, frame.length);
}

function hasRouteLeft(frame: Uint8Array, start: number, end: number): boolean {
  for (let at = start; at + 2 < end && frame[at] !== ipv4Option.end;) {
    const type = frame[at];
    const length = type === ipv4Option.noOperation ? 1 : frame[at + 1]!;
    // The pointer passes the option's end at the last stop.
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
): CoveringChecksum | undefined {
  const { protocol, offset: header, end, fragmentOffset } = walk;
  const offset = offsets[protocol];
  // A tiny first fragment leaves TCP's checksum to a later one.
  if (offset === undefined || offset < fragmentOffset) return undefined;
  const at = header + offset - fragmentOffset;
  if (at + 2 > end) return undefined;
  const zeroIsNone = protocol === ipProtocol.udp || protocol === UDP_LITE;
  return { at, zeroIsNone, coversSource, coversDestination };
}
