// A host on a model, and the rest of its network as frames built without the product's code.
import { openHost } from 'gvnic/host';
import { onTestFinished } from 'vitest';
import { internetSum, ipFrame } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';

export const HOST_MAC = [0x42, 1, 10, 0, 0, 2];
export const PEER_MAC = [2, 0, 0, 0, 0, 2];
export const EVERYONE = [255, 255, 255, 255, 255, 255];
export const HOST = [10, 0, 0, 2];
export const PEER = [10, 0, 0, 1];

export async function lan(modelOptions = {}) {
  const parts = await rig({ wire: 'none', mtu: 1500, ...modelOptions });
  const wire = record(parts.model.sent$).values;
  /** The frames that have left since the last call. */
  const taken = () => wire.splice(0).map((frame) => Buffer.from(frame));
  const arrive = async (...frames) => {
    for (const frame of frames) parts.model.inject(frame);
    await parts.clock.advance();
    return taken();
  };
  const open = (options) => {
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    return openHost(parts.nic, { clock: parts.clock, signal: stop.signal, ...options });
  };
  return { ...parts, taken, arrive, open };
}

export async function staticHost(options = {}, modelOptions = {}) {
  const parts = await lan(modelOptions);
  const host = await parts.open({ address: '10.0.0.2/24', ...options });
  const announced = await parts.arrive();
  return { ...parts, host, announced };
}

export function arp({
  operation = 1,
  to = EVERYONE,
  mac = PEER_MAC,
  ip = PEER,
  targetMac = [0, 0, 0, 0, 0, 0],
  target = HOST,
} = {}) {
  const header = [8, 6, 0, 1, 8, 0, 6, 4, 0, operation];
  return Buffer.from([to, mac, header, mac, ip, targetMac, target].flat());
}

export const arpReply = (more = {}) =>
  arp({ operation: 2, to: HOST_MAC, targetMac: HOST_MAC, ...more });
export const askingFor = (target) => arp({ mac: HOST_MAC, ip: HOST, target });

export function udp(options = {}) {
  const frame = Buffer.from(ipFrame(options));
  frame.set(HOST_MAC);
  return frame;
}

/** The frame that the host should send. */
export function udpFromHost(options = {}) {
  const frame = Buffer.from(ipFrame({ source: HOST, destination: PEER, id: 0, ...options }));
  frame.set([...PEER_MAC, ...HOST_MAC]);
  return frame;
}

/** A copy with some bytes replaced, and the IP checksum made right again. */
export function patched(original, at, bytes) {
  const frame = Buffer.from(original);
  frame.set(bytes, at);
  frame.writeUint16BE(0, 24);
  frame.writeUint16BE(0xffff - internetSum(frame.subarray(14, 34)), 24);
  return frame;
}

/** A copy that comes from another MAC address. */
export const fromMac = (mac, frame) =>
  Buffer.from([...frame.subarray(0, 6), ...mac, ...frame.subarray(12)]);
export const toEveryone = (frame) => Buffer.from(frame).fill(255, 0, 6);
export const destinationOf = (frame) => [...frame.subarray(0, 6)];

/** Makes an ICMP echo message, with 5 bytes of data, of a frame from `udp` or `udpFromHost`. */
export function echo(build, type) {
  const frame = patched(build({ payload: Buffer.from('hello') }), 23, [1]);
  frame.set([type, 0, 0, 0, 0x12, 0x34, 0, 7], 34);
  frame.writeUint16BE(0xffff - internetSum(frame.subarray(34)), 36);
  return frame;
}

export const seconds = (value) => [
  value >>> 24,
  (value >> 16) & 255,
  (value >> 8) & 255,
  value & 255,
];

/** A DHCP server's answer to the frame `question`. `options` are by code; null leaves one out. */
export function dhcpMessage(question, type, options = {}) {
  const fixed = Buffer.alloc(236);
  fixed.set([2, 1, 6, 0, ...question.subarray(46, 50)]);
  fixed.set(HOST, 16);
  fixed.set(HOST_MAC, 28);
  const all = {
    53: [type],
    54: PEER,
    51: seconds(1000),
    1: [255, 255, 255, 0],
    3: PEER,
    ...options,
  };
  const list = Object.entries(all).flatMap(([code, value]) =>
    value ? [Number(code), value.length, ...value] : [],
  );
  return Buffer.from([...fixed, 99, 130, 83, 99, ...list, 255]);
}

export const fromServer = (payload) => udp({ sourcePort: 67, destinationPort: 68, payload });
export const dhcpAnswer = (question, type, options = {}) =>
  fromServer(dhcpMessage(question, type, options));

/** What a frame from the DHCP client says. */
export function readQuestion(frame) {
  const options = {};
  for (let at = 282; frame[at] !== 255; at += 2 + frame[at + 1]) {
    options[frame[at]] = frame.subarray(at + 2, at + 2 + frame[at + 1]).join('.');
  }
  const address = (at) => frame.subarray(at, at + 4).join('.');
  const type = { 1: 'discover', 3: 'request' }[options[53]];
  return {
    type,
    from: address(26),
    to: address(30),
    client: address(54),
    requested: options[50],
    server: options[54],
  };
}
