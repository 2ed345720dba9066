// Converts addresses between bytes and text.
import { invalidOption } from '../util/checks.js';
import { parseMac } from './ethernet.js';
import { readUint16 } from './layers.js';

const IPV6_GROUPS = 8;

export function formatIpv4(bytes: Uint8Array, at: number): string {
  return `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
}

/** Formats in lower case, with `::` for the first longest run of 2+ zero groups (RFC 5952). */
export function formatIpv6(bytes: Uint8Array, at: number): string {
  const groups: string[] = [];
  let gapEnd = 0;
  let gapLength = 0;
  for (let index = 0, zeros = 0; index < IPV6_GROUPS; index++) {
    const group = readUint16(bytes, at + 2 * index);
    groups.push(group.toString(16));
    zeros = group === 0 ? zeros + 1 : 0;
    if (zeros > gapLength) [gapEnd, gapLength] = [index + 1, zeros];
  }
  if (gapLength < 2) return groups.join(':');
  return `${groups.slice(0, gapEnd - gapLength).join(':')}::${groups.slice(gapEnd).join(':')}`;
}

/** Formats the address of `length` bytes at `at`, which is 4 for IPv4 or 16 for IPv6. */
export function formatIp(bytes: Uint8Array, at = 0, length = bytes.length): string {
  return length === 4 ? formatIpv4(bytes, at) : formatIpv6(bytes, at);
}

/** Parses an IP address into its 4 or 16 bytes. Returns undefined if the text is not an address. */
export function parseIpBytes(text: unknown): Uint8Array | undefined {
  if (typeof text !== 'string') return undefined;
  return text.includes(':') ? parseIpv6(text) : parseIpv4(text);
}

export function checkIp(name: string, text: string): Uint8Array {
  const bytes = parseIpBytes(text);
  if (bytes) return bytes;
  throw invalidOption(name, text, "an IP address, like '10.0.0.1' or 'fd00::1'");
}

export function checkMac(name: string, text: string | undefined): Uint8Array {
  const bytes = typeof text === 'string' ? parseMac(text) : undefined;
  if (bytes) return bytes;
  throw invalidOption(name, text, "a MAC address, like '02:00:00:00:00:01'");
}

function parseIpv4(text: string): Uint8Array | undefined {
  const parts = text.split('.');
  // A leading zero is refused, because some programs read it as octal and others ignore it.
  const isByte = (part: string): boolean => /^(0|[1-9]\d{0,2})$/.test(part) && Number(part) < 256;
  return parts.length === 4 && parts.every(isByte) ? Uint8Array.from(parts, Number) : undefined;
}

function parseIpv6(text: string): Uint8Array | undefined {
  const lastGroup = text.lastIndexOf(':') + 1;
  const dottedEnd = parseIpv4(text.slice(lastGroup));
  const halves = (dottedEnd ? `${text.slice(0, lastGroup)}0:0` : text).split('::');
  const [head = [], tail = []] = halves.map((half) => (half === '' ? [] : half.split(':')));
  const missing = IPV6_GROUPS - head.length - tail.length;
  if (halves.length > 2 || (halves.length === 2 ? missing < 1 : missing !== 0)) return undefined;
  const groups = [...head, ...Array.from({ length: missing }, () => '0'), ...tail];
  if (!groups.every((group) => /^[0-9a-f]{1,4}$/i.test(group))) return undefined;
  const values = groups.map((group) => Number.parseInt(group, 16));
  const bytes = Uint8Array.from(values.flatMap((value) => [value >> 8, value & 0xff]));
  if (dottedEnd) bytes.set(dottedEnd, 12);
  return bytes;
}
