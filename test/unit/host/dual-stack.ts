// A host with addresses of both families, and IPv6 and fragments built without the product's code.
import { fromHex, internetSum } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import { HOST, HOST_MAC, lan, PEER, PEER_MAC, udp } from './lan.js';

const six = (head, tail) => [...fromHex(head + tail.padStart(32 - head.length, '0'))];
export const HOST6 = six('fd00', '2');
export const PEER6 = six('fd00', '1');
export const FAR6 = six('20010db8', '9');
export const ROUTER6 = six('fe80', '1');
export const LINK_LOCAL = six('fe80', '40010afffe000002');
export const ALL_NODES = six('ff02', '1');
export const NOBODY6 = six('', '');
export const groupOf = (ip) => [...six('ff02', '1ff000000').slice(0, 13), ...ip.slice(13)];
export const families = [
  { version: 4, source: PEER, destination: HOST, address: '10.0.0.1', own: '10.0.0.2' },
  { version: 6, source: PEER6, destination: HOST6, address: 'fd00::1', own: 'fd00::2' },
];

export async function dualHost(options = {}) {
  const parts = await lan();
  const host = await parts.open({ addresses: ['10.0.0.2/24', 'fd00::2/64'], ...options });
  const announced = await parts.arrive();
  const socket = host.udp(2000, { fragment: true });
  const dropped = () =>
    Object.fromEntries(Object.entries(host.stats().dropped).filter(([, count]) => count > 0));
  return { ...parts, host, announced, socket, dropped, heard: record(socket.datagrams$).values };
}

/** An ICMPv6 message. It is from the peer to the host, unless `macs` says otherwise. */
export function icmp6({
  type,
  body,
  source = PEER6,
  destination = HOST6,
  hops = 255,
  macs = [HOST_MAC, PEER_MAC],
  code = 0,
}) {
  const message = Buffer.from([type, code, 0, 0, ...body]);
  const pseudo = internetSum([...source, ...destination], 58 + message.length);
  message.writeUint16BE(0xffff - internetSum(message, pseudo), 2);
  const to = destination[0] === 0xff ? [0x33, 0x33, ...destination.slice(12)] : macs[0];
  const header = [0x86, 0xdd, 0x60, 0, 0, 0, message.length >> 8, message.length & 255, 58, hops];
  return Buffer.from([...to, ...macs[1], ...header, ...source, ...destination, ...message]);
}

export const icmp6FromHost = (fields) =>
  icmp6({ source: HOST6, destination: PEER6, macs: [PEER_MAC, HOST_MAC], ...fields });

/** The fragment of a whole frame that has bytes `[start, end)` of its IP payload. */
export function fragment(whole, start, end, id = 7) {
  const headers = whole[14] >> 4 === 4 ? 34 : 54;
  const data = whole.subarray(headers + start, headers + end);
  const hasMore = Number(headers + end < whole.length);
  if (headers === 54) {
    const frame = Buffer.concat([
      whole.subarray(0, 54),
      Buffer.from([whole[20], 0, 0, 0, 0, 0, 0, 0]),
      data,
    ]);
    frame.writeUint16BE(8 + data.length, 18);
    frame[20] = 44;
    frame.writeUint16BE(start + hasMore, 56);
    frame.writeUint32BE(id, 58);
    return frame;
  }
  const frame = Buffer.concat([whole.subarray(0, 34), data]).fill(0, 24, 26);
  [20 + data.length, id, start / 8 + 0x2000 * hasMore].forEach((word, at) =>
    frame.writeUint16BE(word, 16 + 2 * at),
  );
  frame.writeUint16BE(0xffff - internetSum(frame.subarray(14, 34)), 24);
  return frame;
}

export function fragments(whole, step, id = 7) {
  const length = whole.length - (whole[14] >> 4 === 4 ? 34 : 54);
  return Array.from({ length: Math.ceil(length / step) }, (_, at) =>
    fragment(whole, at * step, (at + 1) * step, id),
  );
}

export const payloadOf = (length, seed = 0) =>
  Uint8Array.from({ length }, (_, at) => at * 7 + (at >> 8) + seed);
export const longUdp = ({ source, destination }, length, seed = 0) =>
  udp({ source, destination, payload: payloadOf(length, seed) });
