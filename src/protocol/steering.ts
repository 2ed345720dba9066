// How the device picks an RX queue: RSS and flow rules. All big-endian.
import { raw, Struct, uint } from './struct.js';

export const rss = { algorithmToeplitz: 1, defaultKeySize: 40, defaultTableSize: 128 } as const;
export const rssHashMask = {
  ipv4: 0x001,
  tcpv4: 0x002,
  ipv6: 0x004,
  ipv6Ex: 0x008,
  tcpv6: 0x010,
  tcpv6Ex: 0x020,
  udpv4: 0x040,
  udpv6: 0x080,
  udpv6Ex: 0x100,
} as const;
export const rssTableEntry = new Struct(4, 'big', { queueId: uint(0, 4) });
export const rssQueryHeader = new Struct(8, 'big', {
  totalLength: uint(0, 4),
  hashTypes: uint(4, 2),
  algorithm: uint(6, 1),
});

export const flowOperation = { add: 0, delete: 1, reset: 2 } as const;
export const flowQuery = { rules: 0, ids: 1, stats: 2 } as const;
export const flowType = {
  tcpv4: 0,
  udpv4: 1,
  sctpv4: 2,
  ahv4: 3,
  espv4: 4,
  tcpv6: 5,
  udpv6: 6,
  sctpv6: 7,
  ahv6: 8,
  espv6: 9,
} as const;

export const flowSpec = new Struct(40, 'big', {
  srcIp: raw(0, 16),
  dstIp: raw(16, 16),
  srcPort: uint(32, 2),
  dstPort: uint(34, 2),
  /** The IPsec security parameter index, which overlays the ports in AH and ESP rules. */
  spi: uint(32, 4),
  tos: uint(36, 1),
});

const rule = { flowType: uint(4, 2), queueId: uint(6, 2), key: raw(8, 40), mask: raw(48, 40) };
export const flowConfigure = new Struct(92, 'big', {
  operation: uint(0, 2),
  ...rule,
  location: uint(88, 4),
});
export const flowQueryEntry = new Struct(88, 'big', { location: uint(0, 4), ...rule });
export const flowIdEntry = new Struct(4, 'big', { location: uint(0, 4) });
export const flowQueryHeader = new Struct(16, 'big', {
  ruleCount: uint(0, 4),
  maxRules: uint(4, 4),
  returnedCount: uint(8, 4),
  totalLength: uint(12, 4),
});

/** The Toeplitz key that Microsoft publishes. The real device's default key is not known. */
export const DEFAULT_RSS_KEY: Uint8Array = Uint8Array.from(
  '6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa'.match(/../g)!,
  (pair) => parseInt(pair, 16),
);

/** A key that repeats these 16 bits hashes both directions of a flow alike (Woo and Park, 2012). */
export const SYMMETRIC_RSS_PATTERN: readonly number[] = [0x6d, 0x5a];

export const ADDRESS_HASH_TYPES = rssHashMask.ipv4 | rssHashMask.ipv6 | rssHashMask.ipv6Ex;
export const ALL_HASH_TYPES = Object.values(rssHashMask).reduce((all: number, bit) => all | bit, 0);
export const LINUX_HASH_TYPES =
  rssHashMask.tcpv4 | rssHashMask.udpv4 | rssHashMask.tcpv6 | rssHashMask.udpv6;
