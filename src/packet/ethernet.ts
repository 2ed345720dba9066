export const ETHERNET_HEADER = 14;
export const VLAN_TAG = 4;
export const MAX_VLAN_TAGS = 2;
export const ETHER_TYPE_OFFSET = 12;

export const etherType = {
  ipv4: 0x0800,
  arp: 0x0806,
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

export function formatMac(mac: Uint8Array): string {
  return Array.from(mac, (byte) => byte.toString(16).padStart(2, '0')).join(':');
}

export function parseMac(text: string): Uint8Array | undefined {
  if (!/^[0-9a-f]{2}([:-][0-9a-f]{2}){5}$/i.test(text)) return undefined;
  return Uint8Array.from(text.split(/[:-]/), (pair) => Number.parseInt(pair, 16));
}
