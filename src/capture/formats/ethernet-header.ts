import { Slab } from '../../util/slab.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER } from '../../packet/ethernet.js';

const slab = new Slab();

/** A frame, or why there is none. */
export type Conversion = Uint8Array | 'foreignLink' | 'tooShort';

export const MAC_BYTES = 6;
export const MIN_ETHER_TYPE = 0x600;
// Locally administered, for the addresses that the capture did not keep.
export const SOURCE = Uint8Array.of(2, 0, 0, 0, 0, 1);
export const DESTINATION = Uint8Array.of(2, 0, 0, 0, 0, 2);

/** A copy of `payload` behind an Ethernet header. */
export function framed(
  type: number,
  payload: Uint8Array,
  source: Uint8Array = SOURCE,
  destination: Uint8Array = DESTINATION,
): Uint8Array {
  const frame = slab.carve(ETHERNET_HEADER + payload.length);
  frame.set(destination);
  frame.set(source, MAC_BYTES);
  frame[ETHER_TYPE_OFFSET] = type >> 8;
  frame[ETHER_TYPE_OFFSET + 1] = type & 0xff;
  frame.set(payload, ETHERNET_HEADER);
  return frame;
}
