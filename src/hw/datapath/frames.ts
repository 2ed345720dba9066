// Turns an application's frames into segments that a TX ring accepts. A frame is joined, split or
// refused here, so that the driver never posts a descriptor that would stop a queue.
import { isBytes } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import {
  ETHER_TYPE_OFFSET,
  ETHERNET_HEADER,
  etherType,
  fitsMtu,
  MAX_VLAN_TAGS,
  maxFrameLength,
  VLAN_TAG,
} from '../../packet/ethernet.js';
import { readUint16, ipProtocol, Layers } from '../../packet/layers.js';
import { dqo } from '../../protocol/dqo.js';
import { Slab } from '../../util/slab.js';
import { copyToTsoBuffer, fitsTsoBuffer } from './tso-buffers.js';
import type { Offload } from './rings.js';
import {
  fillChecksums,
  fillIpChecksum,
  pseudoHeaderSum,
  transportChecksumOffset,
} from '../../packet/checksum.js';
import { fillLengthsAndChecksums, segmentFrame, setLengths } from '../../packet/segment.js';

/** An Ethernet frame without its frame check sequence, whole or in pieces to be joined. */
export type FrameBytes = Uint8Array | readonly Uint8Array[];

/** A frame with the offloads that the device should apply. A received packet fits this type. */
export interface FrameWithOffloads {
  /** The bytes of the frame. */
  readonly data: FrameBytes;
  /** Fills in the IPv4 header checksum and the TCP, UDP or ICMP checksum. Default: false. */
  readonly fillChecksums?: boolean | undefined;
  /**
   * Cuts a TCP or UDP frame of up to 262,143 bytes into at most 4096 frames with this many payload
   * bytes, each with its own lengths and checksums. Each must fit the MTU. UDP needs
   * `capabilities.udpSegmentation`. Default: 0, for no segmentation.
   */
  readonly mss?: number | undefined;
}

/** An Ethernet frame to send: either its bytes, or an object with `data` and offloads. */
export type Frame = FrameBytes | FrameWithOffloads;

/** Frames that are sent in order, and settle as one send: the fragments of one IP packet. */
export class FrameGroup implements FrameWithOffloads {
  /** The first frame, so that the group is a `Frame`. */
  readonly data: Uint8Array;
  readonly frames: readonly Uint8Array[];

  constructor(frames: readonly Uint8Array[]) {
    this.data = frames[0]!;
    this.frames = frames;
  }
}

/** DQO's minimum length. It applies in every queue format, so programs behave alike on any VM. */
export const MIN_FRAME_LENGTH: number = dqo.minPacketLength;

export type LengthProblem = 'too-short' | 'too-long';

/**
 * Checks whether a frame's length allows it to be sent at this MTU. Returns undefined if it does,
 * `too-short` for fewer than 17 bytes, and `too-long` for more than `mtu` + 14 bytes. Up to two
 * VLAN tags do not count against the MTU. Throws `invalid-frame` if `frame` is not a Uint8Array.
 */
export function frameProblem(frame: Uint8Array, mtu: number): 'too-short' | 'too-long' | undefined {
  if (!isBytes(frame))
    throw invalidFrame("frameProblem takes a Uint8Array, such as a packet's data.");
  return lengthProblem(frame, frame.length, mtu);
}

/** Checks `length` against the limits. `frame` is read only to count its VLAN tags. */
function lengthProblem(frame: Uint8Array, length: number, mtu: number): LengthProblem | undefined {
  if (length < MIN_FRAME_LENGTH) return 'too-short';
  return fitsMtu(frame, 0, length, mtu) ? undefined : 'too-long';
}

export function invalidFrame(message: string): GvnicError {
  return new GvnicError('invalid-frame', message);
}

export function frameLengthError(length: number, mtu: number): GvnicError {
  return invalidFrame(
    `Cannot send a frame of ${length} bytes. At MTU ${mtu} a frame has ${MIN_FRAME_LENGTH} to ` +
      `${mtu + ETHERNET_HEADER} bytes, or ${maxFrameLength(mtu)} with a VLAN tag, or ${maxFrameLength(mtu, MAX_VLAN_TAGS)} with two.`,
  );
}

export interface TxLimits {
  readonly mtu: number;
  /** The longest frame that a ring takes for segmentation. */
  readonly maxTsoLength: number;
  readonly udpSegmentation: boolean;
}

/** One packet to post to a TX ring. The driver owns its bytes. */
export interface TxSegment {
  readonly bytes: Uint8Array;
  readonly offload?: Offload;
}

export const MAX_SEGMENTS = 4096;

/** Memory for TX copies. It is separate from RX's, whose buffers the application can reach. */
const slab = new Slab();
const layers = new Layers();

/** Copies a frame into TX segments, usually one. Throws if the frame cannot be sent. */
export function prepareFrame(frame: Frame, limits: TxLimits): TxSegment[] {
  if (frame instanceof FrameGroup)
    return frame.frames.flatMap((each) => prepareFrame(each, limits));
  const request = (isBytes(frame) || Array.isArray(frame) ? { data: frame } : frame) as
    | FrameWithOffloads
    | undefined;
  const bytes = copyFrameBytes(request?.data);
  if (request!.mss) return segmentForRing(bytes, request!.mss, limits);
  if (frameProblem(bytes, limits.mtu)) throw frameLengthError(bytes.length, limits.mtu);
  return [request!.fillChecksums ? withChecksums(bytes) : { bytes }];
}

/** Whether a queued segment can still be sent. The limits can shrink while a segment waits. */
export function segmentStillFits({ bytes, offload }: TxSegment, limits: TxLimits): boolean {
  if (!offload?.mss) return frameProblem(bytes, limits.mtu) === undefined;
  const supported = offload.tcp || limits.udpSegmentation;
  return (
    supported &&
    bytes.length <= limits.maxTsoLength &&
    !lengthProblem(bytes, offload.headerLength + offload.mss, limits.mtu)
  );
}

function copyFrameBytes(data: FrameBytes | undefined): Uint8Array {
  if (isBytes(data)) return fitsTsoBuffer(data) ? copyToTsoBuffer(data) : slab.copy(data);
  if (!Array.isArray(data) || !data.every(isBytes)) {
    throw invalidFrame(
      'A frame must be a Uint8Array, an array of them, or an object that has either as its data.',
    );
  }
  const bytes = slab.carve(data.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of data) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}

const isTcpOrUdp = (frame: Layers): boolean =>
  frame.carries(ipProtocol.tcp) || frame.carries(ipProtocol.udp);

/** Whether the device can parse a frame's headers. No device is known to parse 0x9100. */
function deviceParses(bytes: Uint8Array, start: number, { l3, payload }: Layers): boolean {
  for (let at = ETHER_TYPE_OFFSET; at + VLAN_TAG < l3; at += VLAN_TAG)
    if (readUint16(bytes, start + at) === etherType.oldQinq) return false;
  return payload <= dqo.maxTsoHeader;
}

/** Says why a frame's checksums cannot be filled in. Returns undefined if they can. */
export function checksumProblem({
  ipVersion,
  complete,
  ipv6Extension,
}: Layers): string | undefined {
  if (ipVersion === 0 || !complete) return 'fillChecksums needs a whole IPv4 or IPv6 packet.';
  if (ipv6Extension) return 'Checksums cannot be filled in past an IPv6 routing or options header.';
  return undefined;
}

/**
 * Whether the device can fill in a frame's transport checksum. That takes unpadded TCP or UDP: GQI
 * would sum the padding too, and no other protocol is known to work in DQO.
 */
export function deviceCanSum(
  bytes: Uint8Array,
  start: number,
  length: number,
  frame: Layers,
): boolean {
  return isTcpOrUdp(frame) && frame.ipEnd === length && deviceParses(bytes, start, frame);
}

function withChecksums(bytes: Uint8Array): TxSegment {
  const problem = checksumProblem(layers.parse(bytes, 0, bytes.length));
  if (problem !== undefined) throw invalidFrame(problem);
  if (deviceCanSum(bytes, 0, bytes.length, layers)) return withOffload(bytes, 0);
  fillChecksums(bytes, layers);
  return { bytes };
}

/** Makes a segment that asks the device for offloads. `layers` must already describe `bytes`. */
function withOffload(bytes: Uint8Array, mss: number): TxSegment {
  const { l3, l4, payload: headerLength, ipVersion } = layers;
  fillIpChecksum(bytes, layers);
  const tcp = layers.carries(ipProtocol.tcp);
  const checksumOffset = transportChecksumOffset(layers);
  const seed = pseudoHeaderSum(bytes, 0, layers, 0);
  return {
    bytes,
    offload: { l3, l4, headerLength, checksumOffset, seed, mss, tcp, ipv6: ipVersion === 6 },
  };
}

function segmentForRing(
  bytes: Uint8Array,
  mss: number,
  { mtu, maxTsoLength, udpSegmentation }: TxLimits,
): TxSegment[] {
  const header = layers.parse(bytes, 0, bytes.length, false).payload;
  if (!isTcpOrUdp(layers) || layers.ipv6Extension) {
    throw invalidFrame(
      'mss needs a TCP or UDP packet, with no fragment, routing or options header.',
    );
  }
  if (layers.carries(ipProtocol.udp) && !udpSegmentation) {
    throw new GvnicError(
      'unsupported',
      'This queue format cannot segment UDP. See nic.capabilities.udpSegmentation.',
    );
  }
  const payload = bytes.length - header;
  if (bytes.length > dqo.maxTsoLength)
    throw invalidFrame(
      `A frame to segment has at most ${dqo.maxTsoLength} bytes, not ${bytes.length}.`,
    );
  if (!Number.isInteger(mss) || mss < 1 || payload / mss > MAX_SEGMENTS) {
    throw invalidFrame(
      `mss must be a whole number that makes at most ${MAX_SEGMENTS} segments, not ${mss}.`,
    );
  }
  const longest = header + Math.min(mss, payload);
  if (lengthProblem(bytes, longest, mtu))
    throw invalidFrame(
      `An mss of ${mss} makes frames of ${longest} bytes, too long for MTU ${mtu}.`,
    );

  // If the device cannot take the frame, software cuts it: into shorter TSO frames if only its
  // length is the problem, and otherwise into single segments.
  const deviceCanSegment = mss >= dqo.minMss && deviceParses(bytes, 0, layers);
  const perPart = deviceCanSegment ? Math.max(1, Math.floor((maxTsoLength - header) / mss)) : 1;
  const whole = payload <= mss || (deviceCanSegment && bytes.length <= maxTsoLength);
  return (whole ? [bytes] : segmentFrame(bytes, layers, perPart * mss, perPart)).map((part) => {
    if (part.length - header <= mss) {
      fillLengthsAndChecksums(part);
      return { bytes: part };
    }
    setLengths(part, layers.parse(part, 0, part.length, false));
    return withOffload(part, mss);
  });
}
