import { GvnicError } from '../base/errors.js';
import {
  ETHER_TYPE_OFFSET,
  ETHERNET_HEADER,
  isVlanType,
  maxFrameLength,
} from '../packet/ethernet.js';
import { readUint16 } from '../packet/layers.js';
import { dqo } from '../protocol/dqo.js';

/** An Ethernet frame without its checksum, or a packet that holds one. */
export type Frame = Uint8Array | { readonly data: Uint8Array };

/** DQO's limit, kept in every format so that a program behaves the same on any machine. */
export const MIN_FRAME_LENGTH: number = dqo.minPacketLength;

/** Why a frame cannot be sent at this MTU, if it cannot. */
export function frameProblem(frame: Uint8Array, mtu: number): 'too-short' | 'too-long' | undefined {
  if (frame.length < MIN_FRAME_LENGTH) return 'too-short';
  if (frame.length <= mtu + ETHERNET_HEADER) return undefined;
  const tagged = isVlanType(readUint16(frame, ETHER_TYPE_OFFSET));
  return tagged && frame.length <= maxFrameLength(mtu) ? undefined : 'too-long';
}

/** The bytes of a frame that can be sent. Throws for anything else. */
export function checkedBytes(frame: Frame, mtu: number): Uint8Array {
  const bytes: unknown =
    frame instanceof Uint8Array
      ? frame
      : (frame as Partial<Frame & { data: unknown }> | null)?.data;
  if (!(bytes instanceof Uint8Array)) {
    throw new GvnicError(
      'invalid-frame',
      'A frame must be a Uint8Array, or a packet that has one as its data.',
    );
  }
  if (frameProblem(bytes, mtu) !== undefined) throw badLength(bytes.length, mtu);
  return bytes;
}

export function badLength(length: number, mtu: number): GvnicError {
  return new GvnicError(
    'invalid-frame',
    `Cannot send a frame of ${length} bytes. At MTU ${mtu} a frame has ${MIN_FRAME_LENGTH} to ` +
      `${mtu + ETHERNET_HEADER} bytes, or ${maxFrameLength(mtu)} with a VLAN tag.`,
  );
}
