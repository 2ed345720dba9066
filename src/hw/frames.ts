import { GvnicError } from '../util/errors.js';
import {
  ETHER_TYPE_OFFSET,
  ETHERNET_HEADER,
  isVlanType,
  maxFrameLength,
} from '../net/packet/ethernet.js';
import { readUint16 } from '../net/packet/layers.js';
import { dqo } from '../protocol/dqo.js';

/** An Ethernet frame without its frame check sequence, whole or in pieces to be joined. */
export type FrameBytes = Uint8Array | readonly Uint8Array[];

/** A frame, and what the device should do to it. A received packet is one too. */
export interface FrameWithOffloads {
  readonly data: FrameBytes;
  /** Fills in the IPv4 header checksum and the TCP, UDP or ICMP checksum. */
  readonly fillChecksums?: boolean | undefined;
  /**
   * Cuts a TCP or UDP frame of up to 262,143 bytes into frames with this many payload bytes, each
   * with its own lengths and checksums. 0 means no cutting.
   */
  readonly mss?: number | undefined;
}

/** An Ethernet frame to send: its bytes, something that has them as `data`, or that with offloads. */
export type Frame = FrameBytes | FrameWithOffloads;

/** DQO's limit, kept in every format so that a program behaves the same on any machine. */
export const MIN_FRAME_LENGTH: number = dqo.minPacketLength;

/** Why a frame cannot be sent whole at this MTU, if it cannot. */
export function frameProblem(frame: Uint8Array, mtu: number): 'too-short' | 'too-long' | undefined {
  if (!(frame instanceof Uint8Array))
    throw invalidFrame("frameProblem takes a Uint8Array, such as a packet's data.");
  return lengthProblem(frame, frame.length, mtu);
}

/** The same for a frame of `length` bytes that starts as `frame` does. */
export function lengthProblem(
  frame: Uint8Array,
  length: number,
  mtu: number,
): 'too-short' | 'too-long' | undefined {
  if (length < MIN_FRAME_LENGTH) return 'too-short';
  if (length <= mtu + ETHERNET_HEADER) return undefined;
  const tagged = isVlanType(readUint16(frame, ETHER_TYPE_OFFSET));
  return tagged && length <= maxFrameLength(mtu) ? undefined : 'too-long';
}

export function invalidFrame(message: string): GvnicError {
  return new GvnicError('invalid-frame', message);
}

export function badLength(length: number, mtu: number): GvnicError {
  return invalidFrame(
    `Cannot send a frame of ${length} bytes. At MTU ${mtu} a frame has ${MIN_FRAME_LENGTH} to ` +
      `${mtu + ETHERNET_HEADER} bytes, or ${maxFrameLength(mtu)} with a VLAN tag.`,
  );
}
