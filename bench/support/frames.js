import { buildUdp } from 'gvnic/packet';

/** Where a frame has its number. Its complement follows, which keeps the UDP checksum right. */
export const NUMBER = 44;
/** What a forwarder changes: the last byte of the source's MAC address. */
export const HOPS = 11;
export const UDP_PAYLOAD = 42;
export const FLOWS = 16;
export const HOST = { mac: '42:01:0a:00:00:02', ip: '10.0.0.2', port: 9 };

export const outOfPlace = (number, expected) =>
  new Error(`Packet ${number} is out of place, or of the wrong length. ${expected} was due.`);

/** In an array of its own, with checksums that are right for any number. */
export function udpFrame(size, flow = 0, flows = FLOWS, to = HOST) {
  const port = 1024 + (FLOWS * (flow % flows)) / flows;
  const payload = new Uint8Array(size - UDP_PAYLOAD).fill(0x5a);
  writeNumber(new DataView(payload.buffer), -UDP_PAYLOAD, 0);
  const from = { mac: '02:00:00:00:00:00', ip: '10.0.0.1', port };
  return Uint8Array.from(buildUdp({ from, to, payload }));
}

export function writeNumber(view, offset, number) {
  view.setInt32(offset + NUMBER, number, true);
  view.setInt32(offset + NUMBER + 4, ~number, true);
}

/** This key makes the hash end in the source port's last four bits, reversed: one flow a queue. */
export const EVEN_RSS_KEY = Uint8Array.from({ length: 40 }, (_, at) => (at === 13 ? 0x10 : 0));
