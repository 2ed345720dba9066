export const ETHERNET_HEADER = 14;
export const VLAN_TAG = 4;
export const ETHER_TYPE_OFFSET = 12;

export const etherType = {
  ipv4: 0x0800,
  arp: 0x0806,
  vlan: 0x8100,
  ipv6: 0x86dd,
  qinq: 0x88a8,
} as const;

export function isVlanType(type: number): boolean {
  return type === etherType.vlan || type === etherType.qinq;
}

/** The longest frame that an MTU allows: the Ethernet header and one VLAN tag are extra. */
export function maxFrameLength(mtu: number): number {
  return mtu + ETHERNET_HEADER + VLAN_TAG;
}

export function formatMac(mac: Uint8Array): string {
  return Array.from(mac, (byte) => byte.toString(16).padStart(2, '0')).join(':');
}

export function parseMac(text: string): Uint8Array | undefined {
  if (!/^[0-9a-f]{2}([:-][0-9a-f]{2}){5}$/i.test(text)) return undefined;
  return Uint8Array.from(text.split(/[:-]/), (pair) => Number.parseInt(pair, 16));
}
