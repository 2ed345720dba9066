// Inside the host, an IPv4 address is an unsigned 32-bit number, an IPv6 address a bigint, and a MAC
// address a 48-bit number. All three compare with `===`, and can be the keys of a Map.
import { formatIpv6, parseIpBytes } from '../packet/addresses.js';
import { formatMac } from '../packet/ethernet.js';
import { readUint16, writeUint16 } from '../packet/layers.js';

export type Ip = number | bigint;

export const ANY_IP = 0;
export const BROADCAST_IP = 0xffff_ffff;
export const BROADCAST_MAC = 0xffff_ffff_ffff;
export const ALL_NODES: bigint = (0xff02n << 112n) | 1n;
export const ALL_ROUTERS: bigint = (0xff02n << 112n) | 2n;
const LINK_LOCAL = 0xfe80n << 112n;
const IPV4_LOOPBACK = 127;
const IPV6_LOOPBACK = 1n;

/** Holds the bytes of an IPv6 address while it is converted. */
const scratch = new Uint8Array(16);
const scratchView = new DataView(scratch.buffer);

export const isIpv6 = (ip: Ip): ip is bigint => typeof ip === 'bigint';

export function parseIp(text: unknown): Ip | undefined {
  const bytes = parseIpBytes(text);
  return bytes && readIp(bytes, 0, bytes.length);
}

export function ipText(ip: Ip): string {
  if (isIpv6(ip)) return formatIpv6(ipBytes(ip), 0);
  return `${ip >>> 24}.${(ip >>> 16) & 0xff}.${(ip >>> 8) & 0xff}.${ip & 0xff}`;
}

export function ipBytes(ip: Ip): Uint8Array {
  const bytes = new Uint8Array(isIpv6(ip) ? 16 : 4);
  writeIp(bytes, 0, ip);
  return bytes;
}

export function maskOf(prefixLength: number): number {
  return 2 ** 32 - 2 ** (32 - prefixLength);
}

/** Whether `ip` can be a machine's address: not unspecified, loopback, multicast or broadcast. */
export function isUnicast(ip: Ip): boolean {
  // An address that starts with 80 zero bits is unspecified, loopback, or an IPv4 address.
  if (isIpv6(ip)) return ip >> 48n !== 0n && ip >> 120n !== 0xffn;
  const first = ip >>> 24;
  return first !== 0 && first !== IPV4_LOOPBACK && first >> 4 !== 0xe && ip !== BROADCAST_IP;
}

export const isLoopback = (ip: Ip): boolean =>
  isIpv6(ip) ? ip === IPV6_LOOPBACK : ip >>> 24 === IPV4_LOOPBACK;

export const isLinkLocal = (ip: Ip): boolean => isIpv6(ip) && ip >> 118n === LINK_LOCAL >> 118n;

/** The link-local address that a MAC address gives, by modified EUI-64 (RFC 4291, appendix A). */
export function linkLocalOf(mac: number): bigint {
  const bits = BigInt(mac) ^ (2n << 40n);
  return LINK_LOCAL | ((bits >> 24n) << 40n) | (0xfffen << 24n) | (bits & 0xff_ffffn);
}

/** The multicast group to which neighbour solicitations for an address go. */
export const solicitedNodeOf = (ip: bigint): bigint =>
  (0xff02n << 112n) | (0x1ffn << 24n) | (ip & 0xff_ffffn);

export const groupMacOf = (group: bigint): number =>
  0x3333 * 2 ** 32 + Number(group & 0xffff_ffffn);

export function isGroupMac(mac: number): boolean {
  return ((mac / 2 ** 40) & 1) === 1;
}

export function parseMacNumber(text: string): number {
  return Number.parseInt(text.replaceAll(':', ''), 16);
}

export function macText(mac: number): string {
  writeMac(scratch, 0, mac);
  return formatMac(scratch.subarray(0, 6));
}

/** Reads an address of `length` bytes: 4 for IPv4, or 16 for IPv6. */
export function readIp(bytes: Uint8Array, at: number, length: number): Ip {
  return length === 4 ? readUint32(bytes, at) : readIpv6(bytes, at);
}

export function readIpv6(bytes: Uint8Array, at: number): bigint {
  for (let index = 0; index < 16; index++) scratch[index] = bytes[at + index]!;
  return (scratchView.getBigUint64(0) << 64n) | scratchView.getBigUint64(8);
}

export function writeIp(bytes: Uint8Array, at: number, ip: Ip): void {
  if (!isIpv6(ip)) return writeUint32(bytes, at, ip);
  scratchView.setBigUint64(0, ip >> 64n);
  scratchView.setBigUint64(8, ip);
  bytes.set(scratch, at);
}

export function readUint32(bytes: Uint8Array, at: number): number {
  return (
    ((bytes[at]! << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!) >>> 0
  );
}

export function writeUint32(bytes: Uint8Array, at: number, value: number): void {
  writeUint16(bytes, at, value >>> 16);
  writeUint16(bytes, at + 2, value & 0xffff);
}

export function readMac(bytes: Uint8Array, at: number): number {
  return readUint16(bytes, at) * 2 ** 32 + readUint32(bytes, at + 2);
}

export function writeMac(bytes: Uint8Array, at: number, mac: number): void {
  writeUint16(bytes, at, Math.floor(mac / 2 ** 32));
  writeUint32(bytes, at + 2, mac >>> 0);
}
