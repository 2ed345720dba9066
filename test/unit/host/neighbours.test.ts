// What the host believes about who has which MAC address.
import { expect, test } from 'vitest';
import { range } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import {
  arp,
  arpReply,
  askingFor,
  destinationOf,
  fromMac,
  HOST,
  HOST_MAC,
  PEER,
  PEER_MAC,
  staticHost,
  toEveryone,
  udp,
} from './lan.js';

const STRAY_MAC = [2, 0, 0, 0, 0, 0x66];
const FAR = [192, 0, 2, 7];
const NEAR = [10, 0, 0, 7];
const broadcastFrom = (source) => toEveryone(udp({ source, destination: [255, 255, 255, 255] }));

async function behindGateway() {
  const parts = await staticHost({ gateway: '10.0.0.1' });
  const socket = parts.host.udp(2000);
  record(socket.datagrams$);
  /** The frames that leave for one datagram. */
  const send = (ip) => {
    socket.send({ data: new Uint8Array(1), address: ip.join('.'), port: 9 }).catch(() => {});
    return parts.arrive();
  };
  return { ...parts, send };
}

test.each([
  ["a broadcast from the gateway's address", broadcastFrom(PEER)],
  ['a broadcast from another subnet', broadcastFrom(FAR)],
  ["a datagram from the gateway's address", udp()],
  ['a datagram through another router', udp({ source: FAR })],
])('%s does not redirect routed traffic', async (_, frame) => {
  const { arrive, send } = await behindGateway();
  await arrive(fromMac(STRAY_MAC, frame));
  expect(await send([198, 51, 100, 1])).toEqual([askingFor(PEER)]);
  expect((await arrive(arpReply())).map(destinationOf)).toEqual([PEER_MAC]);
});

test.each([
  ['a datagram from afar', udp({ source: FAR }), FAR, PEER],
  ["a neighbour's broadcast", broadcastFrom(NEAR), NEAR, NEAR],
])('a reply to %s goes back the way it came, until ARP answers', async (_, frame, sender, hop) => {
  const { arrive, send } = await behindGateway();
  await arrive(fromMac(STRAY_MAC, frame));
  const [question, reply] = await send(sender);
  expect([question, destinationOf(reply)]).toEqual([askingFor(hop), STRAY_MAC]);
  await arrive(arpReply({ ip: hop }), fromMac(STRAY_MAC, frame));
  expect((await send(sender)).map(destinationOf)).toEqual([PEER_MAC]);
});

test('a way back is forgotten after 30 s', async () => {
  const { arrive, send, clock } = await behindGateway();
  await arrive(udp({ source: FAR }));
  await clock.advance(30_000);
  expect(await send(FAR)).toEqual([askingFor(PEER)]);
});

test.each([
  ['routed datagrams', udp({ source: FAR })],
  ['broadcasts', broadcastFrom(NEAR)],
])('a loop that awaits each reply gets through a burst of %s', async (_, frame) => {
  const { host, arrive } = await staticHost({ gateway: '10.0.0.1' });
  const socket = host.udp(2000);
  const serve = async () => {
    for await (const datagram of socket) await socket.send(datagram);
  };
  void serve();
  const sent = await arrive(...range(500).map(() => frame));
  expect(sent.filter((each) => each[13] === 0)).toHaveLength(500);
});

test("routed traffic keeps the gateway's entry fresh, and broadcasts do not", async () => {
  const { arrive, send, clock } = await behindGateway();
  await arrive(arp());
  await clock.advance(31_000);
  await arrive(udp({ source: FAR }));
  expect(await send(FAR)).toHaveLength(1);
  await clock.advance(31_000);
  await arrive(broadcastFrom(FAR));
  expect(await send(FAR)).toContainEqual(askingFor(PEER));
});

test("an expired entry gives way to a neighbour's new MAC address", async () => {
  const { arrive, send, clock } = await behindGateway();
  await arrive(arp({ ip: NEAR }));
  await clock.advance(300_000);
  await arrive(fromMac(STRAY_MAC, udp({ source: NEAR })));
  expect((await send(NEAR)).map(destinationOf)).toEqual([STRAY_MAC]);
});

test.each([1, 2])(
  'gratuitous ARP (operation %i) changes an entry, and makes none',
  async (operation) => {
    const { host, arrive, send } = await behindGateway();
    const takeOver = (ip) => arp({ operation, mac: STRAY_MAC, ip, target: ip });
    await arrive(arp(), takeOver(PEER), takeOver(NEAR));
    expect((await send(FAR)).map(destinationOf)).toEqual([STRAY_MAC]);
    expect(host.stats().neighbours).toBe(1);
  },
);

test.each([
  ['a probe', [0, 0, 0, 0], 0],
  ["another machine's claim", HOST, 1],
])('answers %s for its address, and learns nothing', async (_, ip, addressConflicts) => {
  const { host, arrive } = await staticHost();
  expect(await arrive(arp({ ip }))).toEqual([
    arp({ operation: 2, to: PEER_MAC, mac: HOST_MAC, ip: HOST, targetMac: PEER_MAC, target: ip }),
  ]);
  expect(host.stats()).toMatchObject({ neighbours: 0, addressConflicts });
});

test('its own announcement, sent back by a switch, is no conflict', async () => {
  const { host, arrive, announced } = await staticHost();
  expect(await arrive(...announced)).toEqual([]);
  expect(host.stats().addressConflicts).toBe(0);
});
