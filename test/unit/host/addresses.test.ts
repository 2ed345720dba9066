// Several addresses, next hops, ICMP errors, and how little of a NIC a host needs.
import { openHost } from 'gvnic/host';
import { buildIcmpError, headersOf } from 'gvnic/packet';
import { of, Subject } from 'rxjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { range } from '../../support/frames.js';
import { dualHost, families, longUdp } from './dual-stack.js';
import {
  arp,
  arpReply,
  askingFor,
  dhcpAnswer,
  HOST_MAC,
  lan,
  PEER,
  PEER_MAC,
  readQuestion,
  staticHost,
  toEveryone,
  udp,
  udpFromHost,
} from './lan.js';
import { ACK, ALL, asking, leased, OFFER } from './leasing.js';

const ALIAS = [198, 51, 100, 7];

test('an alias answers ARP, and a reply leaves from the address that was asked', async () => {
  const { socket, arrive, heard } = await dualHost({ addresses: ['10.0.0.2/24', '198.51.100.7'] });
  const [answer] = await arrive(arp({ target: ALIAS }));
  expect(headersOf(answer).arp).toMatchObject({ operation: 'reply', senderIp: '198.51.100.7' });
  await arrive(udp({ destination: ALIAS }));
  const sourceOf = async (datagram) => (
    void socket.send(datagram),
    headersOf((await arrive())[0]).ip.source
  );
  const [query] = heard;
  expect(await sourceOf(query)).toBe('198.51.100.7');
  for (const localAddress of [undefined, '203.0.113.1', 'fd00::2'])
    expect(await sourceOf({ ...query, localAddress })).toBe('10.0.0.2');
  await expect(socket.send({ ...query, localAddress: 'x' })).rejects.toThrow(
    /localAddress must be/,
  );
});

test('static addresses go with a lease, and serve while it is lost', async () => {
  const { host, clock, arrive } = await leased({}, { addresses: ['dhcp', '198.51.100.7'] });
  expect([host.config.address, host.addresses]).toEqual([
    '10.0.0.2',
    ['10.0.0.2/24', '198.51.100.7/32'],
  ]);
  await clock.advance(1_001_000);
  await arrive();
  expect([host.config, host.addresses]).toEqual([undefined, ['198.51.100.7/32']]);
  expect(await arrive(arp({ target: ALIAS }))).toHaveLength(1);
});

test.each([
  [{ addresses: [] }, /addresses must be a list/],
  [{ addresses: '10.0.0.2/24' }, /addresses must be a list/],
  [{ addresses: ['fd00::2/129'] }, /An entry of addresses must be/],
  [{ addresses: ['ff02::1'] }, /unicast address/],
  [{ address: '10.0.0.2/24', gateway: 'fe80::1' }, /one address for each family/],
  [{ address: '10.0.0.2/24', gateway: ['10.0.0.1', '10.0.0.3'] }, /one address for each family/],
  [{ tap: 'gv0', address: '10.0.0.2/24' }, /leave out address.*ip address add/],
  [{ tap: 7 }, /tap must be/],
])('the options %j are refused', async (options, message) => {
  await expect((await lan()).open(options)).rejects.toThrow(message);
});

test("resolve gives a neighbour's MAC address or its gateway's, or says why not", async () => {
  const { host, arrive, clock } = await staticHost({ gateway: '10.0.0.1' });
  const resolving = host.resolve('203.0.113.9');
  expect(await arrive()).toEqual([askingFor(PEER)]);
  await arrive(arpReply());
  expect(
    await Promise.all([resolving, ...['10.0.0.1', '10.0.0.255'].map((each) => host.resolve(each))]),
  ).toEqual(['02:00:00:00:00:02', '02:00:00:00:00:02', 'ff:ff:ff:ff:ff:ff']);
  await expect(clock.until(host.resolve('10.0.0.9'))).rejects.toMatchObject({
    code: 'unreachable',
  });
  await expect(host.resolve('router')).rejects.toMatchObject({ code: 'invalid-option' });
  host.close();
  await expect(host.resolve('10.0.0.1')).rejects.toMatchObject({ code: 'closed' });
});

describe.each(families)(
  'ICMP errors in IPv$version',
  ({ version, source, destination, address }) => {
    const toClosedPort = udp({ source, destination, destinationPort: 9 });

    test('a closed port gets 20 at once, and then 100 a second', async () => {
      const { host, arrive, clock } = await dualHost();
      const errors = await arrive(...Array(50).fill(toClosedPort));
      expect(errors).toEqual(
        Array(20).fill(
          Buffer.from(buildIcmpError({ kind: 'port-unreachable', about: toClosedPort })),
        ),
      );
      await clock.advance(50);
      expect(await arrive(...Array(50).fill(toClosedPort))).toHaveLength(5);
      expect(host.stats()).toMatchObject({ errorsSent: 25, dropped: { noListener: 100 } });
    });

    test('a broadcast, and a socket with no subscriber, get none', async () => {
      const { host, arrive } = await dualHost();
      expect(
        await arrive(toEveryone(udp({ destination: [10, 0, 0, 255], destinationPort: 9 }))),
      ).toEqual([]);
      host.udp(9);
      expect(await arrive(toClosedPort)).toEqual([]);
    });

    test('the path MTU follows errors about open ports, down to a floor, for ten minutes', async () => {
      const { host, socket, arrive, clock } = await dualHost();
      const tooBig = (mtu, sourcePort = 2000) =>
        buildIcmpError({
          kind: 'too-big',
          mtu,
          about: udpFromHost({ source: destination, destination: source, sourcePort }),
        });
      const longestAfter = async (...frames) => {
        await arrive(longUdp({ source, destination }, 1), ...frames);
        void socket.send({ data: new Uint8Array(1400), address, port: 9 });
        return Math.max(...(await arrive()).map(({ length }) => length - 14));
      };
      const whole = version === 4 ? 1428 : 1448;
      expect(await longestAfter(tooBig(1300, 77))).toBe(whole);
      expect(await longestAfter(tooBig(1300), tooBig(1400))).toBe(version === 4 ? 1300 : 1296);
      await expect(
        host.udp().send({ data: new Uint8Array(1400), address, port: 9 }),
      ).rejects.toThrow(/At MTU 1300.*fragment: true/);
      expect(await longestAfter(tooBig(68))).toBe(version === 4 ? 548 : 1280);
      await clock.advance(600_000);
      expect(await longestAfter()).toBe(whole);
    });
  },
);

test('ARP of hardware type 6 is answered as Ethernet, and an unknown type is not', async () => {
  const { arrive } = await staticHost();
  expect(await arrive(arp().fill(6, 15, 16))).toEqual(await arrive(arp()));
  expect(await arrive(arp().fill(99, 15, 16))).toEqual([]);
});

test('a DHCP server that never names itself gives a lease, which is renewed by broadcast', async () => {
  const { discover, arrive, opening, within } = await asking();
  const [request] = await arrive(dhcpAnswer(discover, OFFER, { 54: null }));
  expect(readQuestion(request)).toMatchObject({ requested: '10.0.0.2', server: undefined });
  await arrive(dhcpAnswer(request, ACK, { 54: null }));
  const host = await opening;
  const [renewal] = await within(500_000);
  expect(readQuestion(renewal)).toMatchObject({ client: '10.0.0.2', to: ALL });
  await arrive(dhcpAnswer(renewal, ACK));
  await within(600_000);
  expect(host.config.address).toBe('10.0.0.2');
});

test('a host runs on any object with packets, sends, a link, a MAC address and an MTU', async () => {
  const [packets$, sent] = [new Subject(), []];
  const send = async (frame) => (sent.push(Buffer.from(frame)), { status: 'sent' });
  const sendAll = async (frames$) => (
    await frames$.forEach(send),
    { sent: 1, unconfirmed: 0, cancelled: 0, dropped: 0 }
  );
  const info = { mac: Buffer.from(HOST_MAC).toString('hex').match(/../g).join(':'), mtu: 1500 };
  const host = await openHost(
    { packets$, send, sendAll, link$: of(true), info },
    { address: '10.0.0.2/24' },
  );
  const socket = host.udp(2000);
  const echoing = socket.sendAll(socket.datagrams$);
  packets$.next({ data: udp() });
  packets$.complete();
  expect(await echoing).toMatchObject({ sent: 1, cancelled: 0 });
  expect([...sent.at(-1).subarray(0, 6)]).toEqual(PEER_MAC);
  await expect(openHost({ packets$ })).rejects.toThrow(/packets\$, send, sendAll, link\$ and info/);
});

test('two hosts on one NIC get a warning only if they may have the same address', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { open } = await lan();
  const hosts = await Promise.all(
    range(2, 2).map((last) => open({ address: `10.0.0.${last}/24` })),
  );
  hosts[0].close();
  await open({ address: '10.0.0.2/24' });
  expect(warn).not.toHaveBeenCalled();
  await open({ addresses: ['10.0.0.9', '10.0.0.3'] });
  expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('Two network stacks'), {
    code: 'GVNIC_TWO_STACKS',
  });
});
