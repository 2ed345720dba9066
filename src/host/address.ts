// Inside the host, an IPv4 address is an unsigned 32-bit number and a MAC address a 48-bit number.
import { parseIpBytes } from '../packet/addresses.js';
import { readUint16, writeUint16 } from '../packet/layers.js';

export const ANY_IP = 0;
export const BROADCAST_IP = 0xffff_ffff;
export const BROADCAST_MAC = 0xffff_ffff_ffff;

export function parseIpNumber(text: unknown): number | undefined {
  const bytes = parseIpBytes(text);
  return bytes?.length === 4 ? readUint32(bytes, 0) : undefined;
}

export function formatIp(ip: number): string {
  return `${ip >>> 24}.${(ip >>> 16) & 0xff}.${(ip >>> 8) & 0xff}.${ip & 0xff}`;
}

export function maskOf(prefixLength: number): number {
  return 2 ** 32 - 2 ** (32 - prefixLength);
}

/** Whether `ip` can be a machine's address: not 0/8, loopback, multicast or broadcast. */
export function isUnicast(ip: number): boolean {
  const first = ip >>> 24;
  return first !== 0 && first !== 127 && first >> 4 !== 0xe && ip !== BROADCAST_IP;
}

export function isGroupMac(mac: number): boolean {
  return ((mac / 2 ** 40) & 1) === 1;
}

export function parseMacNumber(text: string): number {
  return Number.parseInt(text.replaceAll(':', ''), 16);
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
