// Checks a transport checksum as the final receiver would. While a packet follows a source route,
// its IP header holds the next hop's address, but the checksum covers the final destination (RFC
// 8200, 8.1).
import { omitsUdpChecksum, onesComplementSum, transportSumIsRight } from '../checksum.js';
import { extensionType, ExtensionWalk, ipv4Option, ipv6Option } from '../ip-extensions.js';
import { IPV4_HEADER, IPV6_HEADER, IPV6_NEXT_HEADER, type Layers } from '../layers.js';

interface PseudoHeader {
  source: Uint8Array;
  destination: Uint8Array;
  /** Whether this frame holds the whole packet: it is not truncated, and no fragment follows. */
  whole: boolean;
}

const IPV6_ADDRESS = 16;
const MORE_FRAGMENTS = 1;
const routingType = { source: 0, mobile: 2, rpl: 3, segment: 4 } as const;
const walk = new ExtensionWalk({ skipsFragment: true });

/** Checks the transport checksum of a frame that has a TCP, UDP or ICMP header. */
export function checksumIsRightAtDestination(bytes: Uint8Array, layers: Layers): boolean {
  const { l4, ipEnd } = layers;
  if (omitsUdpChecksum(bytes, 0, layers)) return true;
  const addresses = sumFinalAddresses(bytes, layers);
  if (addresses === undefined) return false;
  return transportSumIsRight(layers, onesComplementSum(bytes, l4, ipEnd), addresses, ipEnd);
}

/** Sums the addresses of the pseudo-header. Returns undefined if the frame has part of a packet. */
export function sumFinalAddresses(bytes: Uint8Array, layers: Layers): number | undefined {
  const { ipVersion, addresses, addressLength } = layers;
  const pseudo: PseudoHeader = {
    source: bytes.subarray(addresses, addresses + addressLength),
    destination: bytes.subarray(addresses + addressLength, addresses + 2 * addressLength),
    whole: layers.complete,
  };
  (ipVersion === 4 ? applyIpv4Options : applyIpv6Extensions)(bytes, layers, pseudo);
  if (!pseudo.whole) return undefined;
  const source = onesComplementSum(pseudo.source, 0, addressLength);
  return onesComplementSum(pseudo.destination, 0, addressLength, source);
}

function applyIpv4Options(
  bytes: Uint8Array,
  { l3, l4, fragment }: Layers,
  pseudo: PseudoHeader,
): void {
  if (fragment) pseudo.whole = false;
  for (let at = l3 + IPV4_HEADER; at < l4 && bytes[at] !== ipv4Option.end;) {
    const type = bytes[at]!;
    const length = type === ipv4Option.noOperation ? 1 : Math.max(2, bytes[at + 1]!);
    const end = at + length;
    const isRoute = type === ipv4Option.looseRoute || type === ipv4Option.strictRoute;
    // Once the route is complete, the option's pointer is greater than its length.
    if (isRoute && end <= l4 && length >= 7 && bytes[at + 2]! <= length)
      pseudo.destination = bytes.subarray(end - 4, end);
    at = end;
  }
}

function applyIpv6Extensions(bytes: Uint8Array, { l3, l4 }: Layers, pseudo: PseudoHeader): void {
  walk.start(bytes[l3 + IPV6_NEXT_HEADER]!, l3 + IPV6_HEADER, l4);
  while (walk.step(bytes)) {
    const type = walk.skippedType;
    const header = bytes.subarray(walk.skippedOffset, walk.offset);
    if (type === extensionType.fragment && header[3]! & MORE_FRAGMENTS) pseudo.whole = false;
    if (type === extensionType.routing)
      pseudo.destination = lastHop(header, pseudo.destination) ?? pseudo.destination;
    if (type === extensionType.destinationOptions)
      pseudo.source = homeAddress(header) ?? pseudo.source;
  }
}

/**
 * Reads the final destination from a routing header. Returns undefined if the header is unreadable,
 * or if no segments are left, in which case the IPv6 header holds that address.
 */
function lastHop(header: Uint8Array, nextHop: Uint8Array): Uint8Array | undefined {
  const [, , type, segmentsLeft] = header;
  if (segmentsLeft === 0) return undefined;
  const list = header.subarray(8);
  if (type === routingType.rpl) {
    // An RPL header (RFC 6554) omits the prefix shared with the next hop, and pads the list.
    const shared = header[4]! & 0xf;
    const end = list.length - (header[5]! >> 4);
    const start = end - (IPV6_ADDRESS - shared);
    if (start < 0) return undefined;
    return Uint8Array.of(...nextHop.subarray(0, shared), ...list.subarray(start, end));
  }
  if (list.length < IPV6_ADDRESS) return undefined;
  // A segment list is in reverse order (RFC 8754).
  if (type === routingType.segment) return list.subarray(0, IPV6_ADDRESS);
  const isInOrder = type === routingType.source || type === routingType.mobile;
  return isInOrder ? list.subarray(-IPV6_ADDRESS) : undefined;
}

/**
 * Finds the Home Address option. A mobile node's checksums cover that address in place of the
 * source address (RFC 6275).
 */
function homeAddress(header: Uint8Array): Uint8Array | undefined {
  for (let at = 2; at + 2 + IPV6_ADDRESS <= header.length;) {
    if (header[at] === ipv6Option.homeAddress && header[at + 1] === IPV6_ADDRESS)
      return header.subarray(at + 2, at + 2 + IPV6_ADDRESS);
    at += header[at] === ipv6Option.pad ? 1 : 2 + header[at + 1]!;
  }
  return undefined;
}
