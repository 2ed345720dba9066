// Content hashes, which let the kit identify frames without keeping their bytes.
import { isBytes, viewOf } from '../../../util/bytes.js';
import {
  checksumProblem,
  FrameGroup,
  MAX_SEGMENTS,
  type Frame,
  type FrameWithOffloads,
} from '../../../hw/datapath/frames.js';
import { fillChecksums } from '../../../packet/checksum.js';
import { flowHash } from '../../../packet/flow-hash.js';
import { ipProtocol, Layers } from '../../../packet/layers.js';
import { segmentFrame, TCP_SEQUENCE } from '../../../packet/segment.js';

/** DHCP's UDP source and destination ports as one 32-bit word, for each direction. */
const DHCP_PORTS = new Set([(67 << 16) | 68, (68 << 16) | 67]);

const layers = new Layers();

/** Identifies a range of bytes by its length and two hashes. */
export function contentHash(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let first = 0x811c9dc5 | 0;
  let second = 0;
  for (let at = start; at < end; at++) {
    first = Math.imul(first ^ bytes[at]!, 0x01000193);
    second = (Math.imul(second, 0x9e3779b1) + first) | 0;
  }
  return `${end - start}:${first >>> 2}:${second >>> 2}`;
}

/** Hashes a TCP or UDP payload. Returns undefined for other frames, and for a host's own DHCP. */
export function payloadHash(frame: Uint8Array): string | undefined {
  layers.parse(frame, 0, frame.length);
  if (!isTcpOrUdp()) return undefined;
  const isDhcp =
    layers.carries(ipProtocol.udp) && DHCP_PORTS.has(viewOf(frame).getUint32(layers.l4));
  return isDhcp ? undefined : contentHash(frame, layers.payload, layers.ipEnd);
}

/** Hashes each `mss` bytes of a TCP payload, in a way that merging by RSC does not change. */
export function segmentHashes(frame: Uint8Array, mss = frame.length): string[] {
  if (!layers.parse(frame, 0, frame.length).carries(ipProtocol.tcp)) return [];
  const { l4, payload, ipEnd } = layers;
  const [flow, sequence] = [flowHash(frame), viewOf(frame).getUint32(l4 + TCP_SEQUENCE)];
  const hashes: string[] = [];
  for (let at = payload; at < ipEnd; at += mss) {
    const data = contentHash(frame, at, Math.min(at + mss, ipEnd));
    hashes.push(`${flow} ${(sequence + at - payload) >>> 0} ${data}`);
  }
  return hashes;
}

/** Returns the frames that a send should put on the wire after offloads: none if it is invalid. */
export function wireFramesOf(frame: Frame): Uint8Array[] {
  if (frame instanceof FrameGroup) return [...frame.frames];
  const isBare = isBytes(frame) || Array.isArray(frame);
  const request = (isBare ? { data: frame } : Object(frame)) as FrameWithOffloads;
  const { data, mss } = request;
  if (isBytes(data) && !mss && !request.fillChecksums) return [data];
  const bytes = concatParts([data].flat());
  if (bytes === undefined) return [];
  layers.parse(bytes, 0, bytes.length, !mss);
  if (mss) {
    const canSegment =
      isTcpOrUdp() && mss >= 1 && (bytes.length - layers.payload) / mss <= MAX_SEGMENTS;
    return canSegment ? segmentFrame(bytes, layers, mss) : [];
  }
  if (request.fillChecksums && checksumProblem(layers) === undefined) fillChecksums(bytes, layers);
  return [bytes];
}

function isTcpOrUdp(): boolean {
  return layers.carries(ipProtocol.tcp) || layers.carries(ipProtocol.udp);
}

function concatParts(parts: readonly unknown[]): Uint8Array | undefined {
  if (!parts.every(isBytes)) return undefined;
  const bytes = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}
