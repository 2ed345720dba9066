import { ipProtocol, Layers } from './layers.js';

const layers = new Layers();
const MAC_PAIR_LENGTH = 12;
const PORT_PAIR_LENGTH = 4;

/** A hash that is equal for all frames of one flow. It is local to this process, unlike RSS. */
export function flowHash(frame: Uint8Array): number {
  layers.parse(frame, 0, frame.length);
  let hash =
    layers.ipVersion === 0
      ? hashBytes(0, frame, 0, MAC_PAIR_LENGTH)
      : hashBytes(0, frame, layers.addresses, 2 * layers.addressLength);
  if (layers.carries(ipProtocol.tcp) || layers.carries(ipProtocol.udp)) {
    hash = hashBytes(hash, frame, layers.l4, PORT_PAIR_LENGTH);
  }
  return Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> 16;
}

function hashBytes(seed: number, bytes: Uint8Array, at: number, length: number): number {
  let hash = seed;
  for (let index = at; index < at + length; index++)
    hash = Math.imul(hash ^ bytes[index]!, 0x01000193);
  return hash;
}
