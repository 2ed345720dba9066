// Frames as switches and routers deliver them.
import { expect, test } from 'vitest';
import { internetSum } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import { arp, echo, fromMac, HOST, HOST_MAC, staticHost, toEveryone, udp } from './lan.js';

const inserted = (frame, at, bytes) =>
  Buffer.from([...frame.subarray(0, at), ...bytes, ...frame.subarray(at)]);
const tagged = (frame, control) => inserted(frame, 12, [0x81, 0, control >> 8, control & 255]);
const padded = (frame) => Buffer.concat([frame, Buffer.alloc(18, 0xa5)]);

function withRouterAlert(original) {
  if (original[13] !== 0) return original;
  const frame = inserted(original, 34, [148, 4, 0, 0]).fill(0, 24, 26);
  frame[14]++;
  frame.writeUint16BE(frame.length - 14, 16);
  frame.writeUint16BE(0xffff - internetSum(frame.subarray(14, 38)), 24);
  return frame;
}

test.each([
  ['a priority tag', (frame) => tagged(frame, 0xb000)],
  ['padding', padded],
  ['an IP option', withRouterAlert],
  ['all three', (frame) => padded(tagged(withRouterAlert(frame), 0))],
])('answers as usual with %s', async (_, change) => {
  const { host, arrive } = await staticHost();
  const socket = host.udp(2000);
  void socket.sendAll(socket.datagrams$);
  const answers = async (frames) => {
    const all = [];
    for (const frame of frames) all.push(...(await arrive(frame)));
    return all;
  };
  const questions = [udp(), echo(udp, 8), arp()];
  const changed = await answers(questions.map((frame) => change(frame)));
  expect(changed).toHaveLength(3);
  expect(changed).toEqual(await answers(questions));
});

test.each([
  ['unsupported', 'ARP on a VLAN', tagged(arp(), 0xa100)],
  ['unsupported', 'a VLAN behind a priority tag', tagged(tagged(udp(), 5), 0)],
  ['notForUs', 'a unicast datagram in a broadcast frame', toEveryone(udp())],
  ['notForUs', 'a unicast ping in a broadcast frame', toEveryone(echo(udp, 8))],
  ['malformed', "another machine's datagram from our address", udp({ source: HOST })],
  ['malformed', 'ARP from no MAC address', arp().fill(0, 22, 28)],
  ['malformed', 'ARP from a multicast MAC address', arp().fill(1, 22, 23)],
])('counts as %s, and learns nothing from: %s', async (reason, _, frame) => {
  const { host, arrive } = await staticHost();
  const log = record(host.udp(2000).datagrams$);
  expect([await arrive(frame), log.values]).toEqual([[], []]);
  expect(host.stats()).toMatchObject({ neighbours: 0, dropped: { [reason]: 1 } });
});

test('takes its own datagram when the wire brings it back', async () => {
  const { host, arrive } = await staticHost();
  record(host.udp(2000).datagrams$);
  await arrive(fromMac(HOST_MAC, udp({ source: HOST })));
  expect(host.stats()).toMatchObject({ datagramsReceived: 1, neighbours: 0 });
});
