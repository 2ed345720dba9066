import { Slab } from '../../util/slab.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER } from '../../packet/ethernet.js';

const slab = new Slab();

/** An Ethernet frame, or the reason why a packet could not be converted to one. */
export type FrameOrReason = Uint8Array | 'foreignLink' | 'tooShort';

export const MAC_BYTES = 6;
export const MIN_ETHER_TYPE = 0x600;
// These locally administered MAC addresses stand in for addresses that the capture lacks.
const DEFAULT_SOURCE = Uint8Array.of(2, 0, 0, 0, 0, 1);
const DEFAULT_DESTINATION = Uint8Array.of(2, 0, 0, 0, 0, 2);

/** Returns a new frame that holds an Ethernet header and then a copy of `payload`. */
export function wrapInEthernet(
  type: number,
  payload: Uint8Array,
  source: Uint8Array = DEFAULT_SOURCE,
  destination: Uint8Array = DEFAULT_DESTINATION,
): Uint8Array {
  const frame = slab.carve(ETHERNET_HEADER + payload.length);
  frame.set(destination);
  frame.set(source, MAC_BYTES);
  frame[ETHER_TYPE_OFFSET] = type >> 8;
  frame[ETHER_TYPE_OFFSET + 1] = type & 0xff;
  frame.set(payload, ETHERNET_HEADER);
  return frame;
}
