export const ETHERNET_HEADER = 14;
export const MAC_LENGTH = 6;
export const VLAN_TAG = 4;
export const MAX_VLAN_TAGS = 2;
export const ETHER_TYPE_OFFSET = 12;

export const etherType = {
  ipv4: 0x0800,
  arp: 0x0806,
  /** A whole Ethernet frame, as the payload of a tunnel. */
  ethernet: 0x6558,
  vlan: 0x8100,
  ipv6: 0x86dd,
  qinq: 0x88a8,
  /** The type that switches used for an outer VLAN tag before 802.1ad. */
  oldQinq: 0x9100,
} as const;

/** Whether an EtherType marks a standard VLAN tag: 802.1Q or 802.1ad. */
export function isVlanType(type: number): boolean {
  return type === etherType.vlan || type === etherType.qinq;
}

/** Whether an EtherType marks any VLAN tag that the parser skips, including the old 0x9100. */
export function isTagType(type: number): boolean {
  return isVlanType(type) || type === etherType.oldQinq;
}

/** The longest frame that an MTU allows: the Ethernet header and the VLAN tags are extra. */
export function maxFrameLength(mtu: number, tags = 1): number {
  return mtu + ETHERNET_HEADER + tags * VLAN_TAG;
}

/** Whether the frame of `length` bytes at `start` fits the MTU, allowing for its VLAN tags. */
export function fitsMtu(bytes: Uint8Array, start: number, length: number, mtu: number): boolean {
  for (let tags = 0; length > maxFrameLength(mtu, tags); tags++) {
    const at = start + ETHER_TYPE_OFFSET + tags * VLAN_TAG;
    if (tags === MAX_VLAN_TAGS || !isTagType((bytes[at]! << 8) | bytes[at + 1]!)) return false;
  }
  return true;
}

/**
 * Writes at `at` the MAC address of the multicast group (RFC 1112, RFC 2464) or broadcast address
 * that `ip` has at `ipAt`. For any other address, it writes nothing and returns false.
 */
export function writeGroupMac(
  bytes: Uint8Array,
  at: number,
  ip: Uint8Array,
  ipAt: number,
  ipLength: number,
): boolean {
  const last = ipAt + ipLength - 4;
  const low = (ip[last]! << 24) | (ip[last + 1]! << 16) | (ip[last + 2]! << 8) | ip[last + 3]!;
  if (ipLength === 16) return ip[ipAt] === 0xff && writeMac(bytes, at, 0x3333, low);
  if (low === -1) return writeMac(bytes, at, 0xffff, low);
  return low >>> 28 === 0xe && writeMac(bytes, at, 0x0100, 0x5e00_0000 | (low & 0x7f_ffff));
}

function writeMac(bytes: Uint8Array, at: number, high: number, low: number): true {
  bytes[at] = high >> 8;
  bytes[at + 1] = high;
  for (let index = 0; index < 4; index++) bytes[at + 2 + index] = low >> (24 - 8 * index);
  return true;
}

export function formatMac(mac: Uint8Array): string {
  return Array.from(mac, (byte) => byte.toString(16).padStart(2, '0')).join(':');
}

export function parseMac(text: string): Uint8Array | undefined {
  if (!/^[0-9a-f]{2}([:-][0-9a-f]{2}){5}$/i.test(text)) return undefined;
  return Uint8Array.from(text.split(/[:-]/), (pair) => Number.parseInt(pair, 16));
}
