import { viewOf } from '../util/bytes.js';
import { fillChecksums } from './checksum.js';
import { ipProtocol, IPV6_HEADER, Layers, writeUint16 } from './layers.js';

export const tcpFlag = {
  fin: 0x01,
  syn: 0x02,
  rst: 0x04,
  psh: 0x08,
  ack: 0x10,
  urg: 0x20,
  ece: 0x40,
  cwr: 0x80,
} as const;
export const TCP_SEQUENCE = 4;
export const TCP_FLAGS = 13;
export const IPV4_LENGTH = 2;
export const IPV6_LENGTH = 4;
export const IPV4_ID = 4;
const UDP_LENGTH = 4;

const scratch = new Layers();

/** Makes the length fields of a TCP or UDP frame agree with the bytes that it has. */
export function setLengths(frame: Uint8Array, layers: Layers): void {
  const { l3, l4, ipVersion } = layers;
  if (ipVersion === 4) writeUint16(frame, l3 + IPV4_LENGTH, frame.length - l3);
  else writeUint16(frame, l3 + IPV6_LENGTH, frame.length - l3 - IPV6_HEADER);
  if (layers.carries(ipProtocol.udp)) writeUint16(frame, l4 + UDP_LENGTH, frame.length - l4);
}

/** Sets the length fields of a frame from its size, and then computes all its checksums. */
export function fillLengthsAndChecksums(frame: Uint8Array): void {
  const layers = scratch.parse(frame, 0, frame.length, false);
  setLengths(frame, layers);
  fillChecksums(frame, layers);
}

/** Counts the segments of `mss` payload bytes that a frame makes. An empty payload makes one. */
export function segmentCount({ length }: { length: number }, layers: Layers, mss: number): number {
  return Math.max(1, Math.ceil((length - layers.payload) / mss));
}

/**
 * Turns a copy of a long frame's headers, at `start`, into the headers of one of its segments.
 * Earlier segments took `idsUsed` IPv4 ids and `bytesSent` bytes of payload. Only the first segment
 * keeps CWR, and only the last keeps FIN and PSH. The caller sets the lengths and checksums.
 */
export function advanceHeaders(
  view: DataView,
  start: number,
  { l3, l4, ipVersion, protocol }: Layers,
  idsUsed: number,
  bytesSent: number,
  isLast: boolean,
): void {
  const id = start + l3 + IPV4_ID;
  if (ipVersion === 4) view.setUint16(id, view.getUint16(id) + idsUsed);
  if (protocol !== ipProtocol.tcp) return;
  const tcp = start + l4;
  view.setUint32(tcp + TCP_SEQUENCE, view.getUint32(tcp + TCP_SEQUENCE) + bytesSent);
  const cleared = (bytesSent > 0 ? tcpFlag.cwr : 0) | (isLast ? 0 : tcpFlag.fin | tcpFlag.psh);
  view.setUint8(tcp + TCP_FLAGS, view.getUint8(tcp + TCP_FLAGS) & ~cleared);
}

/**
 * Cuts a merged TCP frame that has CWR into segments that each keep the flag. Accurate ECN sets CWR
 * on runs of segments, so Linux merges those, whereas TSO leaves it on the first segment alone.
 */
export function segmentKeepingCwr(frame: Uint8Array, layers: Layers, mss: number): Uint8Array[] {
  const segments = segmentFrame(frame, layers, mss);
  for (const segment of segments) {
    segment[layers.l4 + TCP_FLAGS]! |= tcpFlag.cwr;
    fillLengthsAndChecksums(segment);
  }
  return segments;
}

/**
 * Cuts a TCP or UDP frame into new frames of `mss` payload bytes, as segmentation offload does, and
 * computes their checksums from scratch. The IPv4 id rises by `idStep` from one frame to the next.
 */
export function segmentFrame(
  frame: Uint8Array,
  layers: Layers,
  mss: number,
  idStep = 1,
): Uint8Array[] {
  const { payload } = layers;
  const count = segmentCount(frame, layers, mss);
  return Array.from({ length: count }, (_, index) => {
    const data = frame.subarray(payload + index * mss, payload + (index + 1) * mss);
    const piece = new Uint8Array(payload + data.length);
    piece.set(frame.subarray(0, payload));
    piece.set(data, payload);
    advanceHeaders(viewOf(piece), 0, layers, index * idStep, index * mss, index === count - 1);
    fillLengthsAndChecksums(piece);
    return piece;
  });
}
