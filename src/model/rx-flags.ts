// What the device has found out about a frame, as the bits of one integer. A transport protocol's
// bit is set only if its header is whole. assembly/rx.ts imports this file too, so it holds only
// constants that are valid in both TypeScript and AssemblyScript.

export const IPV4 = 1 << 0;
export const IPV6 = 1 << 1;
export const TCP = 1 << 2;
export const UDP = 1 << 3;
export const SCTP = 1 << 4;
export const FRAGMENT = 1 << 5;
export const IPV6_EXTENSION = 1 << 6;
/** The device checks this packet's transport checksum, as it does in TCP, UDP and ICMP. */
export const CHECKED = 1 << 7;
export const IP_CHECKSUM_BAD = 1 << 8;
export const TRANSPORT_CHECKSUM_BAD = 1 << 9;
/** The UDP checksum field is 0, which only IPv4 allows. */
export const NO_UDP_CHECKSUM = 1 << 10;
/** The packet is TCP, and is more than whole headers. RSC must see such a packet. */
export const TCP_DATA = 1 << 11;
/** The transport header and payload are in the frame whole, and are to be summed. */
export const NEEDS_SUM = 1 << 12;
/** The checksum is right only if the transport sum and the pseudo-header's add up to all ones. */
export const SUM_DECIDES = 1 << 13;

/** In place of the flags, marks a frame that the SIMD kernel has left for TypeScript to parse. */
export const UNPARSED = -1;
