// IP prefixes in CIDR notation, such as 10.0.0.0/8.
import { parseIpBytes } from './addresses.js';

export interface Prefix {
  /** The address: 4 bytes for IPv4, or 16 for IPv6. Its bits outside the mask may be set. */
  readonly address: Uint8Array;
  readonly mask: Uint8Array;
}

export function prefixOf(address: Uint8Array, bits = address.length * 8): Prefix {
  const mask = address.map((_, index) => 0xff00 >> Math.min(Math.max(bits - index * 8, 0), 8));
  return { address, mask };
}

/** Parses ADDRESS/BITS, or a lone address. Returns undefined for any other text. */
export function parsePrefix(text: unknown): Prefix | undefined {
  const [, host, length] = /^([^/]*)(?:\/(\d+))?$/.exec(String(text)) ?? [];
  const address = parseIpBytes(host);
  if (address === undefined || Number(length) > address.length * 8) return undefined;
  return prefixOf(address, length === undefined ? undefined : Number(length));
}

/** Whether the address of `length` bytes at `at` lies within the prefix. */
export function prefixHas(
  { address, mask }: Prefix,
  bytes: Uint8Array,
  at = 0,
  length = bytes.length,
): boolean {
  if (length !== mask.length) return false;
  for (let index = 0; index < length; index++) {
    if ((bytes[at + index]! ^ address[index]!) & mask[index]!) return false;
  }
  return true;
}
