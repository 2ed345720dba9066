// The Internet checksum (RFC 1071), and the IP, TCP, UDP and ICMP checksums made from it.
import { swap16, viewOf } from '../util/bytes.js';
import { ipProtocol, readUint16, writeUint16, type Layers } from './layers.js';

export const IPV4_CHECKSUM = 10;
export const TCP_CHECKSUM = 16;
export const UDP_CHECKSUM = 6;
const ICMP_CHECKSUM = 2;
/** From here on, summing by words makes up for the view that it needs. */
const LONG_SUM = 192;

export const fold = (total: number): number => (total & 0xffff) + (total >>> 16);

/** Whether a sum of a few 16-bit words comes to that, once its carries are added in. */
export const isAllOnes = (total: number): boolean => fold(fold(total)) === 0xffff;

/** The folded ones' complement sum of `bytes[start, end)` and `seed`, not inverted. */
export function sum(bytes: Uint8Array, start: number, end: number, seed = 0): number {
  if (end - start >= LONG_SUM) return sumWords(viewOf(bytes), start, end, seed);
  let high = 0;
  let low = 0;
  let at = start;
  for (; at + 1 < end; at += 2) {
    high += bytes[at]!;
    low += bytes[at + 1]!;
  }
  if (at < end) high += bytes[at]!;
  // A carry out of the high bytes comes round to the low ones.
  return fold(fold(((high & 0xff) << 8) + (high >>> 8) + low + seed));
}

/**
 * The same, by 32-bit words, whose byte order does not matter until the end (RFC 1071, 2B). A double
 * keeps their carries. There is no loop for the last few, since V8 checks the view again at each turn.
 */
export function sumWords(view: DataView, start: number, end: number, seed = 0): number {
  const length = end - start;
  let at = end - (length & 63);
  let total = length < 64 ? 0 : sumBlocks(view, start, at);
  if (length & 32) total += fourWords(view, at) + fourWords(view, at + 16);
  at += length & 32;
  if (length & 16) total += fourWords(view, at);
  at += length & 16;
  if (length & 8) total += view.getUint32(at, true) + view.getUint32(at + 4, true);
  at += length & 8;
  if (length & 4) total += view.getUint32(at, true);
  if (length & 2) total += view.getUint16(at + (length & 4), true);
  if (length & 1) total += view.getUint8(end - 1);
  const folded = fold(fold(fold(total | 0) + ((total * 2 ** -32) | 0)));
  return fold(fold(swap16(folded) + seed));
}

const fourWords = (view: DataView, at: number): number =>
  view.getUint32(at, true) +
  view.getUint32(at + 4, true) +
  (view.getUint32(at + 8, true) + view.getUint32(at + 12, true));

function sumBlocks(view: DataView, start: number, end: number): number {
  let total = 0;
  for (let at = start; at < end; at += 64) {
    total +=
      fourWords(view, at) +
      fourWords(view, at + 16) +
      (fourWords(view, at + 32) + fourWords(view, at + 48));
  }
  return total;
}

/** For a field that holds its seed, as Linux leaves it: sums `[start, end)`, which includes it. */
export function finishChecksum(view: DataView, start: number, end: number, field: number): void {
  view.setUint16(field, 0xffff - sumWords(view, start, end) || 0xffff);
}

/** The sum of the addresses, the protocol and `length`, for the frame at `start`. */
export function pseudoHeaderSum(
  bytes: Uint8Array,
  start: number,
  layers: Layers,
  length: number,
): number {
  const from = start + layers.addresses;
  return sum(bytes, from, from + 2 * layers.addressLength, layers.protocol + length);
}

/** Where the transport checksum is in its header, or -1 if it is not an Internet checksum. */
export function transportChecksumOffset({ l4, protocol, ipVersion }: Layers): number {
  if (l4 === 0) return -1;
  if (protocol === ipProtocol.tcp) return TCP_CHECKSUM;
  if (protocol === ipProtocol.udp) return UDP_CHECKSUM;
  return protocol === (ipVersion === 4 ? ipProtocol.icmp : ipProtocol.icmpv6) ? ICMP_CHECKSUM : -1;
}

function ipv4HeaderSum(bytes: Uint8Array, ip: number): number {
  return sum(bytes, ip, ip + (bytes[ip]! & 0xf) * 4);
}

function transportSum(bytes: Uint8Array, start: number, layers: Layers): number {
  const { l4, ipEnd, protocol } = layers;
  const seed = protocol === ipProtocol.icmp ? 0 : pseudoHeaderSum(bytes, start, layers, ipEnd - l4);
  return sum(bytes, start + l4, start + ipEnd, seed);
}

/** True for IPv6, which has no header checksum. */
export function ipChecksumIsRight(bytes: Uint8Array, start: number, layers: Layers): boolean {
  return layers.ipVersion !== 4 || ipv4HeaderSum(bytes, start + layers.l3) === 0xffff;
}

/** For a frame whose `transportChecksumOffset` is not -1. */
export function transportChecksumIsRight(
  bytes: Uint8Array,
  start: number,
  layers: Layers,
): boolean {
  const optional = layers.protocol === ipProtocol.udp && layers.ipVersion === 4;
  if (optional && readUint16(bytes, start + layers.l4 + UDP_CHECKSUM) === 0) return true;
  return layers.complete && transportSum(bytes, start, layers) === 0xffff;
}

export function fillIpChecksum(frame: Uint8Array, { ipVersion, l3 }: Layers): void {
  if (ipVersion !== 4) return;
  writeUint16(frame, l3 + IPV4_CHECKSUM, 0);
  writeUint16(frame, l3 + IPV4_CHECKSUM, ~ipv4HeaderSum(frame, l3));
}

/** Computes from scratch every checksum that the frame has. */
export function fillChecksums(frame: Uint8Array, layers: Layers): void {
  fillIpChecksum(frame, layers);
  const offset = transportChecksumOffset(layers);
  if (offset < 0 || !layers.complete) return;
  writeUint16(frame, layers.l4 + offset, 0);
  const checksum = 0xffff - transportSum(frame, 0, layers);
  // In UDP, zero would mean that there is no checksum.
  writeUint16(frame, layers.l4 + offset, offset === UDP_CHECKSUM ? checksum || 0xffff : checksum);
}
