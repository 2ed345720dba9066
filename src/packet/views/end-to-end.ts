// A transport checksum as the final receiver sees it. On the way there, the IP header may hold the
// address of a hop, and the checksum does not cover that (RFC 8200, 8.1).
import { omitsUdpChecksum, sum, transportSumIsRight } from '../checksum.js';
import { extensionType, ExtensionWalk, ipv4Option, ipv6Option } from '../ip-extensions.js';
import { IPV4_HEADER, IPV6_HEADER, IPV6_NEXT_HEADER, type Layers } from '../layers.js';

interface Ends {
  source: Uint8Array;
  destination: Uint8Array;
  /** No other fragment has a part of the packet. */
  whole: boolean;
}

const IPV6_ADDRESS = 16;
const MORE_FRAGMENTS = 1;
const routingType = { source: 0, mobile: 2, rpl: 3, segment: 4 } as const;
const walk = new ExtensionWalk({ skipsFragment: true });

/** For a frame that has a TCP, UDP or ICMP header. */
export function isRightEndToEnd(bytes: Uint8Array, layers: Layers): boolean {
  const { l4, ipEnd, ipVersion, addresses, addressLength } = layers;
  if (omitsUdpChecksum(bytes, 0, layers)) return true;
  const ends: Ends = {
    source: bytes.subarray(addresses, addresses + addressLength),
    destination: bytes.subarray(addresses + addressLength, addresses + 2 * addressLength),
    whole: layers.complete,
  };
  (ipVersion === 4 ? followIpv4 : followIpv6)(bytes, layers, ends);
  if (!ends.whole) return false;
  const addressSum = sum(ends.source, 0, addressLength) + sum(ends.destination, 0, addressLength);
  return transportSumIsRight(layers, sum(bytes, l4, ipEnd), addressSum, ipEnd);
}

function followIpv4(bytes: Uint8Array, { l3, l4, fragment }: Layers, ends: Ends): void {
  if (fragment) ends.whole = false;
  for (let at = l3 + IPV4_HEADER; at < l4 && bytes[at] !== ipv4Option.end;) {
    const type = bytes[at]!;
    const length = type === ipv4Option.noOperation ? 1 : Math.max(2, bytes[at + 1]!);
    const end = at + length;
    const isRoute = type === ipv4Option.looseRoute || type === ipv4Option.strictRoute;
    // The pointer passes the end of the option when the route has been travelled.
    if (isRoute && end <= l4 && length >= 7 && bytes[at + 2]! <= length)
      ends.destination = bytes.subarray(end - 4, end);
    at = end;
  }
}

function followIpv6(bytes: Uint8Array, { l3, l4 }: Layers, ends: Ends): void {
  walk.start(bytes[l3 + IPV6_NEXT_HEADER]!, l3 + IPV6_HEADER, l4);
  while (walk.step(bytes)) {
    const type = walk.skippedType;
    const header = bytes.subarray(walk.skippedOffset, walk.offset);
    if (type === extensionType.fragment && header[3]! & MORE_FRAGMENTS) ends.whole = false;
    if (type === extensionType.routing)
      ends.destination = lastHop(header, ends.destination) ?? ends.destination;
    if (type === extensionType.destinationOptions) ends.source = homeAddress(header) ?? ends.source;
  }
}

/** Absent once no segments are left: the IPv6 header then has it. */
function lastHop(header: Uint8Array, nextHop: Uint8Array): Uint8Array | undefined {
  const [, , type, segmentsLeft] = header;
  if (segmentsLeft === 0) return undefined;
  const list = header.subarray(8);
  if (type === routingType.rpl) {
    // RFC 6554 leaves out the bytes that the address shares with the next hop's, and pads the list.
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

/** A mobile node sums its home address, and not the one that it sends from (RFC 6275). */
function homeAddress(header: Uint8Array): Uint8Array | undefined {
  for (let at = 2; at + 2 + IPV6_ADDRESS <= header.length;) {
    if (header[at] === ipv6Option.homeAddress && header[at + 1] === IPV6_ADDRESS)
      return header.subarray(at + 2, at + 2 + IPV6_ADDRESS);
    at += header[at] === ipv6Option.pad ? 1 : 2 + header[at + 1]!;
  }
  return undefined;
}
