// The Internet checksum (RFC 1071), and the IP, TCP, UDP and ICMP checksums made from it.
import { swap16, viewOf } from '../util/bytes.js';
import { ipProtocol, readUint16, writeUint16, type Layers } from './layers.js';

export const IPV4_CHECKSUM = 10;
export const TCP_CHECKSUM = 16;
export const UDP_CHECKSUM = 6;
const ICMP_CHECKSUM = 2;
/** The length in bytes from which summing by words repays the cost of making a DataView. */
const MIN_WORD_SUM_LENGTH = 192;

export const fold = (total: number): number => (total & 0xffff) + (total >>> 16);

/** Whether a sum of a few 16-bit words is 0xffff once its carries are folded in. */
export const isAllOnes = (total: number): boolean => fold(fold(total)) === 0xffff;

/** A multiple of 0xffff that exceeds any change of a few addresses. Adding it changes no sum. */
const KEEPS_POSITIVE = 256 * 0xffff;

/**
 * Updates a checksum after the sum of the words that it covers has `grown`, which may be negative
 * (RFC 1624). With `zeroIsNone`, as in UDP, a zero stays, and a computed zero becomes 0xffff.
 */
export function updatedChecksum(checksum: number, grown: number, zeroIsNone: boolean): number {
  if (grown === 0 || (zeroIsNone && checksum === 0)) return checksum;
  const updated = (KEEPS_POSITIVE + checksum - grown) % 0xffff;
  return updated === 0 && zeroIsNone ? 0xffff : updated;
}

/** The folded ones' complement sum of `bytes[start, end)` and `seed`, not inverted. */
export function onesComplementSum(bytes: Uint8Array, start: number, end: number, seed = 0): number {
  if (end - start >= MIN_WORD_SUM_LENGTH) return sumWords(viewOf(bytes), start, end, seed);
  let high = 0;
  let low = 0;
  let at = start;
  for (; at + 1 < end; at += 2) {
    high += bytes[at]!;
    low += bytes[at + 1]!;
  }
  if (at < end) high += bytes[at]!;
  // A carry out of the high bytes wraps around into the low bytes.
  return fold(fold(((high & 0xff) << 8) + (high >>> 8) + low + seed));
}

/**
 * Computes the same sum as `onesComplementSum`, from 32-bit words. Their byte order does not matter
 * until the end (RFC 1071, 2B), and a double holds their carries. The last 63 bytes are summed
 * without a loop, because V8 checks the view again on every iteration.
 */
export function sumWords(view: DataView, start: number, end: number, seed = 0): number {
  const length = end - start;
  let at = end - (length & 63);
  let total = length < 64 ? 0 : sumBlocks(view, start, at);
  if (length & 32) total += sumFourWords(view, at) + sumFourWords(view, at + 16);
  at += length & 32;
  if (length & 16) total += sumFourWords(view, at);
  at += length & 16;
  if (length & 8) total += view.getUint32(at, true) + view.getUint32(at + 4, true);
  at += length & 8;
  if (length & 4) total += view.getUint32(at, true);
  if (length & 2) total += view.getUint16(at + (length & 4), true);
  if (length & 1) total += view.getUint8(end - 1);
  const folded = fold(fold(fold(total | 0) + ((total * 2 ** -32) | 0)));
  return fold(fold(swap16(folded) + seed));
}

const sumFourWords = (view: DataView, at: number): number =>
  view.getUint32(at, true) +
  view.getUint32(at + 4, true) +
  (view.getUint32(at + 8, true) + view.getUint32(at + 12, true));

function sumBlocks(view: DataView, start: number, end: number): number {
  let total = 0;
  for (let at = start; at < end; at += 64) {
    total +=
      sumFourWords(view, at) +
      sumFourWords(view, at + 16) +
      (sumFourWords(view, at + 32) + sumFourWords(view, at + 48));
  }
  return total;
}

/**
 * Completes a partial checksum, as Linux leaves it for offload. The checksum `field` holds the
 * pseudo-header's sum, and lies within `[start, end)`.
 */
export function finishChecksum(view: DataView, start: number, end: number, field: number): void {
  view.setUint16(field, 0xffff - sumWords(view, start, end) || 0xffff);
}

/** Sums the source and destination addresses in the IP header of the frame at `start`. */
export function sumAddresses(bytes: Uint8Array, start: number, layers: Layers, seed = 0): number {
  const from = start + layers.addresses;
  return onesComplementSum(bytes, from, from + 2 * layers.addressLength, seed);
}

/** Sums the pseudo-header of the frame at `start`: its addresses, its protocol and `length`. */
export function pseudoHeaderSum(
  bytes: Uint8Array,
  start: number,
  layers: Layers,
  length: number,
): number {
  return sumAddresses(bytes, start, layers, layers.protocol + length);
}

/** The checksum's offset within the transport header, or -1 if it has no Internet checksum. */
export function transportChecksumOffset({ l4, protocol, ipVersion }: Layers): number {
  if (l4 === 0) return -1;
  if (protocol === ipProtocol.tcp) return TCP_CHECKSUM;
  if (protocol === ipProtocol.udp) return UDP_CHECKSUM;
  return protocol === (ipVersion === 4 ? ipProtocol.icmp : ipProtocol.icmpv6) ? ICMP_CHECKSUM : -1;
}

function ipv4HeaderSum(bytes: Uint8Array, ip: number): number {
  return onesComplementSum(bytes, ip, ip + (bytes[ip]! & 0xf) * 4);
}

/** Checks the IPv4 header checksum. Returns true for IPv6, which has no header checksum. */
export function ipChecksumIsRight(bytes: Uint8Array, start: number, layers: Layers): boolean {
  return layers.ipVersion !== 4 || ipv4HeaderSum(bytes, start + layers.l3) === 0xffff;
}

/** Whether the packet is UDP over IPv4 with a checksum of 0, which means that it has none. */
export function omitsUdpChecksum(bytes: Uint8Array, start: number, layers: Layers): boolean {
  const isOptional = layers.protocol === ipProtocol.udp && layers.ipVersion === 4;
  return isOptional && readUint16(bytes, start + layers.l4 + UDP_CHECKSUM) === 0;
}

/** Adds the pseudo-header to a transport sum, except in ICMP for IPv4, which has none. */
function addPseudoHeader(layers: Layers, total: number, addresses: number, end: number): number {
  const { protocol, l4 } = layers;
  return fold(fold(protocol === ipProtocol.icmp ? total : total + addresses + protocol + end - l4));
}

/**
 * Checks a transport checksum from sums that the caller already has. `total` is the sum of the
 * frame from `layers.l4` to `end`, and `addresses` is the sum of the two IP addresses.
 */
export function transportSumIsRight(
  layers: Layers,
  total: number,
  addresses: number,
  end: number,
): boolean {
  return addPseudoHeader(layers, total, addresses, end) === 0xffff;
}

/** Sums the packet and checks its transport checksum. `transportChecksumOffset` must not be -1. */
export function transportChecksumIsRight(
  bytes: Uint8Array,
  start: number,
  layers: Layers,
): boolean {
  if (omitsUdpChecksum(bytes, start, layers)) return true;
  if (!layers.complete) return false;
  const total = onesComplementSum(bytes, start + layers.l4, start + layers.ipEnd);
  return transportSumIsRight(layers, total, sumAddresses(bytes, start, layers), layers.ipEnd);
}

export function fillIpChecksum(bytes: Uint8Array, { ipVersion, l3 }: Layers, start = 0): void {
  if (ipVersion !== 4) return;
  writeUint16(bytes, start + l3 + IPV4_CHECKSUM, 0);
  writeUint16(bytes, start + l3 + IPV4_CHECKSUM, ~ipv4HeaderSum(bytes, start + l3));
}

/** Computes from scratch every checksum of the frame at `start`. */
export function fillChecksums(bytes: Uint8Array, layers: Layers, start = 0): void {
  fillIpChecksum(bytes, layers, start);
  if (layers.complete)
    fillTransportChecksum(bytes, start, layers, sumAddresses(bytes, start, layers));
}

/** Computes a whole packet's transport checksum, if it has one, given its addresses' sum. */
export function fillTransportChecksum(
  bytes: Uint8Array,
  start: number,
  layers: Layers,
  addresses: number,
): void {
  const offset = transportChecksumOffset(layers);
  if (offset < 0) return;
  const { l4, ipEnd } = layers;
  writeUint16(bytes, start + l4 + offset, 0);
  const total = onesComplementSum(bytes, start + l4, start + ipEnd);
  const checksum = 0xffff - addPseudoHeader(layers, total, addresses, ipEnd);
  // In UDP, a checksum of zero would mean that there is none.
  writeUint16(bytes, start + l4 + offset, offset === UDP_CHECKSUM ? checksum || 0xffff : checksum);
}
