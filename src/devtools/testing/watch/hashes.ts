// How frames are told apart without keeping them.
import { isBytes, viewOf } from '../../../util/bytes.js';
import { MAX_SEGMENTS, type Frame, type FrameWithOffloads } from '../../../hw/datapath/frames.js';
import { fillChecksums } from '../../../packet/checksum.js';
import { flowHash } from '../../../packet/flow-hash.js';
import { ipProtocol, Layers } from '../../../packet/layers.js';
import { segment, TCP_SEQUENCE } from '../../../packet/segment.js';

/** Source and destination, each way. */
const DHCP_PORTS = new Set([(67 << 16) | 68, (68 << 16) | 67]);

const layers = new Layers();

/** Two 32-bit hashes and the length. */
export function fingerprint(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let first = 0x811c9dc5 | 0;
  let second = 0;
  for (let at = start; at < end; at++) {
    first = Math.imul(first ^ bytes[at]!, 0x01000193);
    second = (Math.imul(second, 0x9e3779b1) + first) | 0;
  }
  return `${end - start}:${first >>> 2}:${second >>> 2}`;
}

/** Of a TCP or UDP packet's payload. Other frames have none, nor has DHCP, which is a host's own. */
export function payloadPrint(frame: Uint8Array): string | undefined {
  layers.parse(frame, 0, frame.length);
  if (!isTcpOrUdp()) return undefined;
  const isDhcp =
    layers.carries(ipProtocol.udp) && DHCP_PORTS.has(viewOf(frame).getUint32(layers.l4));
  return isDhcp ? undefined : fingerprint(frame, layers.payload, layers.ipEnd);
}

/** For each `mss` bytes of a TCP packet's payload, a print that merging by RSC leaves as it is. */
export function segmentPrints(frame: Uint8Array, mss = frame.length): string[] {
  if (!layers.parse(frame, 0, frame.length).carries(ipProtocol.tcp)) return [];
  const { l4, payload, ipEnd } = layers;
  const [flow, sequence] = [flowHash(frame), viewOf(frame).getUint32(l4 + TCP_SEQUENCE)];
  const prints: string[] = [];
  for (let at = payload; at < ipEnd; at += mss) {
    const data = fingerprint(frame, at, Math.min(at + mss, ipEnd));
    prints.push(`${flow} ${(sequence + at - payload) >>> 0} ${data}`);
  }
  return prints;
}

/** What should leave on the wire for a frame that is sent. Nothing, for what is no frame. */
export function wireFramesOf(frame: Frame): Uint8Array[] {
  const isBare = isBytes(frame) || Array.isArray(frame);
  const request = (isBare ? { data: frame } : Object(frame)) as FrameWithOffloads;
  const { data, mss } = request;
  if (isBytes(data) && !mss && !request.fillChecksums) return [data];
  const bytes = joined([data].flat());
  if (bytes === undefined) return [];
  layers.parse(bytes, 0, bytes.length, !mss);
  if (mss) {
    const canCut =
      isTcpOrUdp() && mss >= 1 && (bytes.length - layers.payload) / mss <= MAX_SEGMENTS;
    return canCut ? segment(bytes, layers, mss) : [];
  }
  if (request.fillChecksums && layers.complete) fillChecksums(bytes, layers);
  return [bytes];
}

function isTcpOrUdp(): boolean {
  return layers.carries(ipProtocol.tcp) || layers.carries(ipProtocol.udp);
}

function joined(parts: readonly unknown[]): Uint8Array | undefined {
  if (!parts.every(isBytes)) return undefined;
  const bytes = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}
