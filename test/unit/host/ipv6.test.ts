import { expect, test } from 'vitest';
import {
  ALL_NODES,
  dualHost,
  FAR6,
  groupOf,
  HOST6,
  icmp6,
  icmp6FromHost,
  LINK_LOCAL,
  NOBODY6,
  PEER6,
  ROUTER6,
} from './dual-stack.js';
import { askingFor, HOST, HOST_MAC, PEER_MAC, udp, udpFromHost } from './lan.js';

const solicitation = (target, fields = {}) =>
  icmp6({
    type: 135,
    destination: groupOf(target),
    body: [0, 0, 0, 0, ...target, 1, 1, ...PEER_MAC],
    ...fields,
  });
const advertisement = (target, flags = 0x60, mac = PEER_MAC) =>
  icmp6({ type: 136, source: target, body: [flags, 0, 0, 0, ...target, 2, 1, ...mac] });
const ours = (target, destination, flags) =>
  icmp6FromHost({
    type: 136,
    source: target,
    destination,
    body: [flags, 0, 0, 0, ...target, 2, 1, ...HOST_MAC],
  });
const asking = (target, source = HOST6) =>
  icmp6FromHost({
    type: 135,
    source,
    destination: groupOf(target),
    body: [0, 0, 0, 0, ...target, 1, 1, ...HOST_MAC],
  });
const askingForRouter = icmp6FromHost({
  type: 133,
  source: LINK_LOCAL,
  destination: ALL_NODES.with(15, 2),
  body: [0, 0, 0, 0, 1, 1, ...HOST_MAC],
});
const router = (seconds, ...options) =>
  icmp6({
    type: 134,
    source: ROUTER6,
    destination: ALL_NODES,
    body: [64, 0x80, 0, seconds, ...Array(8).fill(0), ...options],
  });
const datagramTo = (address, length = 32) => ({
  data: new Uint8Array(length),
  address,
  port: 2000,
});

test('a host has a link-local address, announces each address, and asks three times for a router', async () => {
  const { host, announced, clock, taken } = await dualHost();
  expect(host.addresses).toEqual(['10.0.0.2/24', 'fd00::2/64', 'fe80::4001:aff:fe00:2/64']);
  expect(announced).toEqual([
    askingFor(HOST),
    ours(HOST6, ALL_NODES, 0x20),
    ours(LINK_LOCAL, ALL_NODES, 0x20),
    askingForRouter,
  ]);
  await clock.advance(60_000);
  expect(taken()).toEqual([askingForRouter, askingForRouter]);
});

test('it answers solicitations, pings and UDP at each address, and defends the address', async () => {
  const { socket, arrive, heard } = await dualHost();
  void socket.sendAll(socket.datagrams$);
  for (const [own, peer] of [
    [HOST6, PEER6],
    [LINK_LOCAL, ROUTER6],
  ]) {
    const ping = { body: [0, 1, 0, 2, 9], hops: 64 };
    expect(await arrive(solicitation(own, { source: peer }))).toEqual([ours(own, peer, 0x60)]);
    expect(await arrive(icmp6({ ...ping, type: 128, source: peer, destination: own }))).toEqual([
      icmp6FromHost({ ...ping, type: 129, source: own, destination: peer }),
    ]);
    expect(await arrive(udp({ source: peer, destination: own }))).toEqual([
      udpFromHost({ source: own, destination: peer, sourcePort: 2000, destinationPort: 1000 }),
    ]);
  }
  expect(heard.map(({ address, localAddress }) => [address, localAddress].join(' '))).toEqual([
    'fd00::1 fd00::2',
    'fe80::1 fe80::4001:aff:fe00:2',
  ]);
  const probe = solicitation(HOST6, { source: NOBODY6, body: [0, 0, 0, 0, ...HOST6] });
  expect(await arrive(probe)).toEqual([ours(HOST6, ALL_NODES, 0x20)]);
});

test('it finds a neighbour before it sends, and only an override changes the MAC address', async () => {
  const { host, socket, arrive, clock } = await dualHost();
  void socket.send(datagramTo('FD00:0::1'));
  expect(await arrive()).toEqual([asking(PEER6)]);
  expect(await arrive(advertisement(PEER6))).toEqual([
    udpFromHost({ source: HOST6, destination: PEER6, sourcePort: 2000 }),
  ]);
  const macAfter = async (flags) => (
    await arrive(advertisement(PEER6, flags, [2, 0, 0, 0, 0, 9])),
    host.resolve('fd00::1')
  );
  expect([await macAfter(0x40), await macAfter(0x20)]).toEqual([
    '02:00:00:00:00:02',
    '02:00:00:00:00:09',
  ]);
  await expect(clock.until(socket.send(datagramTo('fd00::77')))).rejects.toThrow(
    /Nobody answered neighbour discovery for fd00::77/,
  );
});

test("a lone /128 gets its route and MTU from a router's advertisement, until that expires", async () => {
  const { host, arrive, clock } = await dualHost({ addresses: ['fd00::2'] });
  const socket = host.udp(1000);
  await expect(socket.send(datagramTo('2001:db8::9'))).rejects.toThrow(/no route/);
  await expect(socket.send(datagramTo('10.0.0.1'))).rejects.toThrow(/no IPv4 address/);
  await arrive(router(100, 5, 1, 0, 0, 0, 0, 5, 180));
  expect(host.config).toMatchObject({
    address: 'fd00::2',
    prefixLength: 128,
    routes: [{ destination: 'fe80::/64' }, { destination: '::/0', gateway: 'fe80::1' }],
  });
  void socket.send(datagramTo('2001:db8::9'));
  expect(await arrive()).toEqual([udpFromHost({ source: HOST6, destination: FAR6 })]);
  await expect(socket.send(datagramTo('2001:db8::9', 1413))).rejects.toThrow(
    /At MTU 1460 a datagram holds up to 1412/,
  );
  await clock.advance(100_000);
  expect(host.config.routes).toHaveLength(1);
});

test('a static gateway is asked for from the link-local address, and no router replaces it', async () => {
  const { host, socket, arrive, announced } = await dualHost({ gateway: ['10.0.0.1', 'fe80::5'] });
  await arrive(router(100));
  void socket.send(datagramTo('2001:db8::9')).catch(() => {});
  expect(await arrive()).toEqual([asking(ROUTER6.with(15, 5), LINK_LOCAL)]);
  expect(host.config.routes.flatMap(({ gateway }) => gateway ?? [])).toEqual([
    '10.0.0.1',
    'fe80::5',
  ]);
  expect(announced).not.toContainEqual(askingForRouter);
});

test.each([
  ['malformed', 'a solicitation that a router passed on', solicitation(HOST6, { hops: 254 })],
  [
    'malformed',
    'an option of length 0',
    solicitation(HOST6, { body: [0, 0, 0, 0, ...HOST6, 1, 0, ...PEER_MAC] }),
  ],
  ['malformed', 'a router that is not link-local', icmp6({ type: 134, body: Array(12).fill(9) })],
  ['notForUs', 'a solicitation for another', solicitation(HOST6.with(5, 1))],
  ['notForUs', 'an advertisement that nobody asked for', advertisement(PEER6)],
  ['notForUs', 'another address', udp({ source: PEER6, destination: FAR6 })],
  [
    'badChecksum',
    'UDP without a checksum',
    udp({ source: PEER6, destination: HOST6 }).fill(0, 60, 62),
  ],
  ['unsupported', 'TCP', udp({ protocol: 'tcp', source: PEER6, destination: HOST6 })],
])('it counts as %s, and learns nothing from: %s', async (reason, _, frame) => {
  const { host, arrive, heard, dropped } = await dualHost();
  expect([await arrive(frame), heard, dropped(), host.stats().neighbours]).toEqual([
    [],
    [],
    { [reason]: 1 },
    0,
  ]);
});
