// The DHCP client against servers that say less, or more, than the textbook's.
import { describe, expect, test } from 'vitest';
import { record } from '../../support/rig.js';
import {
  askingFor,
  destinationOf,
  dhcpAnswer,
  dhcpMessage,
  EVERYONE,
  fromServer,
  HOST,
  PEER,
  PEER_MAC,
  readQuestion,
  seconds,
  toEveryone,
  udp,
} from './lan.js';
import { ACK, ALL, asking, leased, NAK, OFFER } from './leasing.js';

const BARE = { 1: null, 3: null, 51: null, 54: null };
const ALL_ONES = [255, 255, 255, 255];
const subnet = { destination: '10.0.0.0/24' };
const defaultVia = (gateway) => ({ destination: '0.0.0.0/0', gateway });
const secondsIn = (frame) => frame.readUint16BE(50);
const toFar = { data: new Uint8Array(1), address: '192.0.2.9', port: 9 };

describe('a lease with no route to its server', () => {
  const far = { 54: [169, 254, 169, 254], 1: ALL_ONES, 3: null };
  const routes = { 121: [32, ...PEER, 0, 0, 0, 0, 24, 10, 0, 0, ...PEER] };

  test.each([
    ['through a gateway', { ...far, ...routes }, '169.254.169.254', PEER_MAC],
    ['by broadcast if there is no gateway', far, ALL, EVERYONE],
  ])('is renewed at T1 %s', async (_, options, to, mac) => {
    const { host, within, arrive, states } = await leased(options, { offered: options });
    const [renewal] = await within(500_000);
    expect([readQuestion(renewal), destinationOf(renewal)]).toMatchObject([
      { from: '10.0.0.2', to },
      mac,
    ]);
    await arrive(dhcpAnswer(renewal, ACK, options));
    expect(states).toEqual(['bound', 'renewing', 'bound']);
    await expect(host.udp().send(toFar)).rejects.toThrow(/no route/);
  });
});

test.each([
  ['supplies a default route', { 3: null }],
  ["replaces the lease's default route", {}],
])('gateway %s, also after a renewal', async (_, options) => {
  const { host, within, arrive } = await leased(options, { offered: options, gateway: '10.0.0.9' });
  const configs = record(host.config$).values;
  await arrive(dhcpAnswer((await within(500_000))[0], ACK, options));
  expect(configs).toMatchObject([{ routes: [subnet, defaultVia('10.0.0.9')] }]);
  host
    .udp()
    .send(toFar)
    .catch(() => {});
  expect(await arrive()).toEqual([askingFor([10, 0, 0, 9])]);
});

describe('what an ACK leaves out', () => {
  const extras = { 6: [10, 0, 0, 53], 26: [5, 180], 121: [8, 11, ...PEER] };

  test('comes from the offer', async () => {
    const { host } = await leased(BARE, { offered: extras });
    expect(host.config).toEqual((await leased(extras)).host.config);
  });

  test('stays through renewals, and what it gives changes', async () => {
    const { host, within, arrive, states } = await leased(extras);
    const before = host.config;
    for (const options of [BARE, BARE, { ...BARE, 3: [10, 0, 0, 9] }]) {
      expect(host.config).toEqual(before);
      await arrive(dhcpAnswer((await within(500_000))[0], ACK, options));
      expect(states.at(-1)).toBe('bound');
    }
    expect(host.config).toEqual({ ...before, routes: [subnet, defaultVia('10.0.0.9')] });
  });

  test('does not come from a lease that was lost', async () => {
    const { host, within, arrive } = await leased(extras);
    await arrive(dhcpAnswer((await within(500_000))[0], NAK));
    const [discover] = await within(2500);
    await arrive(dhcpAnswer(discover, OFFER), dhcpAnswer(discover, ACK));
    expect(host.config).toMatchObject({ dns: [], mtu: 1500 });
  });
});

test.each([
  ['an MTU that comes twice', { 26: [5, 180, 5, 180] }, { mtu: 1460 }],
  ['spare places for name servers', { 6: [...PEER, ...PEER, 0, 0, 0, 0] }, { dns: ['10.0.0.1'] }],
  ['a mask of 0.0.0.0', { 1: [0, 0, 0, 0] }, { routes: [defaultVia('10.0.0.1')] }],
  ['no mask and no router', { 1: null, 3: null }, { routes: [{ destination: '10.0.0.0/8' }] }],
])('makes sense of %s', async (_, options, config) => {
  expect((await leased(options, { offered: options })).host.config).toMatchObject(config);
});

test('a host that is its own router asks ARP for every address', async () => {
  const { host, arrive } = await leased({ 3: HOST });
  host
    .udp()
    .send(toFar)
    .catch(() => {});
  expect(await arrive()).toEqual([askingFor([192, 0, 2, 9])]);
});

test("renews even if the lease's MTU is too small for DHCP", async () => {
  const { within } = await leased({ 26: [0, 200] });
  expect((await within(500_000)).map(readQuestion)).toMatchObject([{ to: '10.0.0.1' }]);
});

test.each([
  [
    'pad options and no END',
    (bytes) =>
      fromServer(Buffer.from([...bytes.subarray(0, 240), 0, 0, ...bytes.subarray(240, -1)])),
  ],
  ['bytes after END', (bytes) => fromServer(Buffer.from([...bytes, 1, 200, 7]))],
  ['our address in a broadcast frame', (bytes) => toEveryone(fromServer(bytes))],
  ['a source port that NAT changed', (payload) => udp({ destinationPort: 68, payload })],
  [
    'no source address',
    (payload) => udp({ source: [0, 0, 0, 0], sourcePort: 67, destinationPort: 68, payload }),
  ],
])('takes answers, each twice, with %s', async (_, wrap) => {
  const { arrive, discover, opening } = await asking();
  const twice = (question, type) => [0, 1].map(() => wrap(dhcpMessage(question, type)));
  const requests = await arrive(...twice(discover, OFFER));
  expect(requests).toHaveLength(1);
  expect(await arrive(...twice(requests[0], ACK))).toEqual([askingFor(HOST)]);
  const host = await opening;
  const states = record(host.dhcpState$).values;
  await arrive(wrap(dhcpMessage(discover, NAK)));
  expect([host.config.prefixLength, states]).toEqual([24, ['bound']]);
});

test('heeds a NAK that names no server', async () => {
  const { host, within, arrive } = await leased();
  await arrive(dhcpAnswer((await within(500_000))[0], NAK, BARE));
  expect(host.config).toBeUndefined();
});

test('says how long it has been asking, and how long an answer may be', async () => {
  const { discover, within, arrive, clock } = await asking();
  const third = (await within(8000)).at(-1);
  expect(secondsIn(discover)).toBe(0);
  expect(secondsIn(third)).toBeGreaterThanOrEqual(4);
  await clock.advance(2000);
  const [request] = await arrive(dhcpAnswer(third, OFFER));
  expect(secondsIn(request)).toBe(secondsIn(third));
  expect(request.includes(Buffer.from([57, 2, 0x05, 0xc0]), 282)).toBe(true);
  expect(request).toHaveLength(42 + 300);
});

test.each([
  ['T1 after T2', { 58: seconds(900), 59: seconds(800) }],
  ['both beyond the lease', { 58: seconds(2000), 59: seconds(3000) }],
  ['both zero', { 58: seconds(0), 59: seconds(0) }],
])('renews at half of the lease with %s', async (_, options) => {
  const { within } = await leased(options);
  expect([(await within(499_999)).length, (await within(1)).length]).toEqual([0, 1]);
});
