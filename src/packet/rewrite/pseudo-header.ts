// Finds the checksum that covers a packet's IP addresses from above the IP header. `Layers` will
// not do: this must look into fragments, and past source routes and authentication headers.
import { ipProtocol, IPV4_HEADER, IPV6_HEADER, readUint16 } from '../layers.js';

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

const extension = { hopByHop: 0, routing: 43, fragment: 44, options: 60 } as const;
const ipv4Option = { end: 0, noOperation: 1, looseRoute: 131, strictRoute: 137 } as const;
const ipv6Option = { pad: 0, homeAddress: 201 } as const;
const SHORTEST_EXTENSION = 8;

/** How far the walk through a packet's headers has come. */
interface Walk {
  protocol: number;
  at: number;
  readonly end: number;
  /** Bytes that earlier fragments hold. */
  fragmentOffset: number;
  coversSource: boolean;
  coversDestination: boolean;
}

/** For a frame with a whole IPv4 header at `ip`. */
export function checksumOverIpv4(frame: Uint8Array, ip: number): CoveringChecksum | undefined {
  const at = ip + (frame[ip]! & 0xf) * 4;
  const walk: Walk = {
    protocol: frame[ip + 9]!,
    at,
    end: endOf(frame, ip, readUint16(frame, ip + 2)),
    fragmentOffset: (readUint16(frame, ip + 6) & 0x1fff) * 8,
    coversSource: true,
    coversDestination: !hasRouteLeft(frame, ip + IPV4_HEADER, at),
  };
  while (walk.protocol === ipProtocol.ah && hasHeader(walk)) skipAuthentication(frame, walk);
  return checksumAt(walk, OVER_IPV4);
}

/** For a frame with a whole IPv6 header at `ip`. */
export function checksumOverIpv6(frame: Uint8Array, ip: number): CoveringChecksum | undefined {
  const walk: Walk = {
    protocol: frame[ip + 6]!,
    at: ip + IPV6_HEADER,
    end: endOf(frame, ip + IPV6_HEADER, readUint16(frame, ip + 4)),
    fragmentOffset: 0,
    coversSource: true,
    coversDestination: true,
  };
  while (hasHeader(walk) && skipExtension(frame, walk));
  return checksumAt(walk, OVER_IPV6);
}

/** A host that offloads segmentation leaves a length of 0. */
function endOf(frame: Uint8Array, from: number, length: number): number {
  return length === 0 ? frame.length : Math.min(from + length, frame.length);
}

function hasHeader({ at, end, fragmentOffset }: Walk): boolean {
  return fragmentOffset === 0 && at + SHORTEST_EXTENSION <= end;
}

/** Says whether there was one to skip. */
function skipExtension(frame: Uint8Array, walk: Walk): boolean {
  const { protocol, at } = walk;
  let length = (frame[at + 1]! + 1) * 8;
  switch (protocol) {
    case ipProtocol.ah:
      skipAuthentication(frame, walk);
      return true;
    case extension.fragment:
      walk.fragmentOffset = readUint16(frame, at + 2) & ~7;
      length = SHORTEST_EXTENSION;
      break;
    case extension.routing:
      // Segments left.
      if (frame[at + 3] !== 0) walk.coversDestination = false;
      break;
    case extension.options:
      if (hasHomeAddress(frame, at + 2, Math.min(at + length, walk.end))) walk.coversSource = false;
      break;
    case extension.hopByHop:
      break;
    default:
      return false;
  }
  walk.protocol = frame[at]!;
  walk.at += length;
  return true;
}

function skipAuthentication(frame: Uint8Array, walk: Walk): void {
  walk.protocol = frame[walk.at]!;
  walk.at += (frame[walk.at + 1]! + 2) * 4;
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

function checksumAt(
  { protocol, at: header, end, fragmentOffset, coversSource, coversDestination }: Walk,
  offsets: Readonly<Record<number, number>>,
): CoveringChecksum | undefined {
  const offset = offsets[protocol];
  // A tiny first fragment leaves TCP's checksum to a later one.
  if (offset === undefined || offset < fragmentOffset) return undefined;
  const at = header + offset - fragmentOffset;
  if (at + 2 > end) return undefined;
  const zeroIsNone = protocol === ipProtocol.udp || protocol === UDP_LITE;
  return { at, zeroIsNone, coversSource, coversDestination };
}
