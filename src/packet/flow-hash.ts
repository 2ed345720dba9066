import { ipProtocol, Layers } from './layers.js';

const layers = new Layers();
const MAC_PAIR = 12;
const PORT_PAIR = 4;

/** A number that is the same for all frames of one flow. It stays inside this process. */
export function flowHash(frame: Uint8Array): number {
  layers.parse(frame, 0, frame.length);
  let hash =
    layers.ipVersion === 0
      ? mix(0, frame, 0, MAC_PAIR)
      : mix(0, frame, layers.addresses, 2 * layers.addressLength);
  if (layers.carries(ipProtocol.tcp) || layers.carries(ipProtocol.udp)) {
    hash = mix(hash, frame, layers.l4, PORT_PAIR);
  }
  return Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> 16;
}

function mix(seed: number, bytes: Uint8Array, at: number, length: number): number {
  let hash = seed;
  for (let index = at; index < at + length; index++)
    hash = Math.imul(hash ^ bytes[index]!, 0x01000193);
  return hash;
}
