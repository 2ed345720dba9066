import { buildUdp } from 'gvnic/packet';

/** Where a frame has its number, and the byte that a forwarder changes. */
export const NUMBER = 44;
export const HOPS = 48;
export const UDP_PAYLOAD = 42;
export const HOST = { mac: '42:01:0a:00:00:02', ip: '10.0.0.2', port: 9 };

export const outOfPlace = (number, expected) =>
  new Error(`Packet ${number} is out of place, or of the wrong length. ${expected} was due.`);

/** Of an experimental EtherType, which the device has no reason to look into. */
export function plainFrame(size) {
  const bytes = new Uint8Array(size).fill(0x5a);
  bytes.set([2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5]);
  bytes[HOPS] = 0;
  return bytes;
}

/** With its number 0, and a checksum that is right for that. */
export function udpFrame(size, flow, flows) {
  const from = { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 1024 + (16 * flow) / flows };
  return buildUdp({ from, to: HOST, payload: new Uint8Array(size - UDP_PAYLOAD) });
}

/** This key makes the hash end in the source port's last four bits, reversed: one flow a queue. */
export const EVEN_RSS_KEY = Uint8Array.from({ length: 40 }, (_, at) => (at === 13 ? 0x10 : 0));
