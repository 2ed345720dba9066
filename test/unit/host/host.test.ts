import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { formats, mapAsync } from 'gvnic';
import { openBridge } from 'gvnic/host';
import { from, map, Subject, share } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { range } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import {
  arp,
  arpReply,
  askingFor,
  echo,
  EVERYONE,
  HOST,
  HOST_MAC,
  lan,
  patched,
  PEER,
  PEER_MAC,
  staticHost,
  udp,
  udpFromHost,
} from './lan.js';

const toPeer = (data = new Uint8Array(32), address = '10.0.0.1') => ({ data, address, port: 2000 });
const numberedData = (n) => Uint8Array.of(n >> 8, n);
const numbersOf = (frames) => frames.map((frame) => frame.readUint16BE(42));
const failure = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  );

test.each(formats)('answers ARP, pings and UDP, before and after a reset (%s)', async (format) => {
  const { host, nic, clock, arrive, announced } = await staticHost({}, { format });
  expect(announced).toEqual([askingFor(HOST)]);
  const socket = host.udp(2000);
  void socket.sendAll(socket.datagrams$);
  const payload = Buffer.from('odd');
  for (const _ of range(2)) {
    expect(await arrive(arp())).toEqual([
      arp({
        operation: 2,
        to: PEER_MAC,
        mac: HOST_MAC,
        ip: HOST,
        targetMac: PEER_MAC,
        target: PEER,
      }),
    ]);
    expect(await arrive(echo(udp, 8))).toEqual([echo(udpFromHost, 0)]);
    expect(await arrive(Buffer.concat([udp({ payload }), Buffer.alloc(15, 1)]))).toEqual([
      udpFromHost({ payload, sourcePort: 2000, destinationPort: 1000 }),
    ]);
    await clock.until(nic.reset());
  }
  expect(host.stats()).toMatchObject({ pingsAnswered: 2, datagramsReceived: 2 });
});

const flipLast = (frame) => frame.map((byte, at) => (at === frame.length - 1 ? ~byte : byte));
test.each([
  ['badChecksum', 'a damaged datagram', flipLast(udp())],
  ['badChecksum', 'a damaged ping', flipLast(echo(udp, 8))],
  ['badChecksum', 'a damaged IP header', udp().fill(9, 22, 23)],
  ['malformed', 'a packet cut short', udp().subarray(0, 60)],
  ['malformed', 'a UDP length beyond the packet', patched(udp(), 38, [1, 0])],
  ['malformed', 'a broadcast source', udp({ source: [10, 0, 0, 255] })],
  ['malformed', 'ARP cut short', arp().subarray(0, 40)],
  ['notForUs', 'another IP address', udp({ destination: [10, 0, 0, 3] })],
  ['notForUs', 'another MAC address', udp().fill(4, 0, 6)],
  ['notForUs', 'ARP for another', arp({ target: [10, 0, 0, 3] })],
  ['unsupported', 'TCP', udp({ protocol: 'tcp' })],
  ['unsupported', 'a VLAN', udp({ vlan: 5 })],
  ['noListener', 'another port', udp({ destinationPort: 9 })],
])('counts as %s: %s', async (reason, _, frame) => {
  const { host, arrive } = await staticHost({ portUnreachable: false });
  const log = record(host.udp(2000).datagrams$);
  expect([await arrive(frame), log.values]).toEqual([[], []]);
  expect(Object.entries(host.stats().dropped).filter(([, n]) => n > 0)).toEqual([[reason, 1]]);
});

test('takes and sends broadcasts, and takes a datagram without a checksum', async () => {
  const { host, arrive, clock, taken } = await staticHost();
  const socket = host.udp(2000);
  const log = record(socket.datagrams$);
  await arrive(udp({ destination: [10, 0, 0, 255] }).fill(255, 0, 6), udp().fill(0, 40, 42));
  const datagram = { data: new Uint8Array(32), address: '10.0.0.1', port: 1000 };
  expect(log.values).toEqual([datagram, datagram]);
  await clock.until(socket.send(toPeer(undefined, '10.0.0.255')));
  expect([...taken()[0].subarray(0, 6)]).toEqual(EVERYONE);
});

describe('ARP', () => {
  test('holds datagrams until the gateway answers, and sends them in order', async () => {
    const { host, arrive } = await staticHost({ gateway: '10.0.0.1' });
    const socket = host.udp();
    const sends = range(3).map((n) => socket.send(toPeer(numberedData(n), '192.0.2.9')));
    expect(await arrive()).toEqual([askingFor(PEER)]);
    expect(await arrive(arpReply())).toEqual(
      range(3).map((n) =>
        udpFromHost({
          sourcePort: socket.port,
          destination: [192, 0, 2, 9],
          payload: numberedData(n),
        }),
      ),
    );
    expect(await Promise.all(sends)).toEqual(range(3).map(() => ({ status: 'sent' })));
  });

  test('gives up after three tries, and bounds what waits meanwhile', async () => {
    const { host, clock, taken } = await staticHost();
    const socket = host.udp();
    const errors = await clock.until(
      Promise.all(range(1030).map(() => failure(socket.send(toPeer())))),
    );
    expect(taken()).toEqual(range(3).map(() => askingFor(PEER)));
    expect(errors[0].message).toMatch(/Nobody answered ARP for 10.0.0.1/);
    expect([errors[1023].code, errors[1024].code]).toEqual(['unreachable', 'overflow']);
    expect(host.stats().dropped).toMatchObject({ unreachable: 1024, overflow: 6 });
  });

  test('checks a stale entry while using it, and forgets it if nobody answers', async () => {
    const { host, clock, arrive } = await staticHost();
    const socket = host.udp(1000);
    await arrive(arp());
    await clock.advance(31_000);
    void socket.send(toPeer());
    expect(await arrive()).toEqual([askingFor(PEER), udpFromHost()]);
    await clock.advance(3000);
    expect(host.stats().neighbours).toBe(0);
  });

  test('follows a neighbour that moves, and keeps at most 1024', async () => {
    const { host, arrive } = await staticHost({ address: '10.0.0.2/16' });
    const mac = [2, 0, 0, 0, 0, 9];
    await arrive(arp(), arp({ mac, target: PEER }));
    void host.udp().send(toPeer());
    expect([...(await arrive())[0].subarray(0, 6)]).toEqual(mac);
    for (const net of range(6, 1))
      await arrive(...range(200).map((n) => arpReply({ ip: [10, 0, net, n] })));
    expect(host.stats().neighbours).toBe(1024);
  });
});

describe('backpressure', () => {
  test('a slow consumer holds RX back, and loses nothing that the device kept', async () => {
    const { host, model, arrive, clock } = await staticHost({}, { ringSize: 256 });
    const slowly = () => new Promise((resolve) => clock.setTimeout(() => resolve(true), 1));
    const log = record(host.udp(2000).datagrams$.pipe(mapAsync(slowly)));
    for (const _ of range(10)) await arrive(...range(100).map(() => udp()));
    expect(host.stats().datagramsReceived).toBeLessThan(400);
    await clock.advance(1000);
    expect(model.stats().dropped.noBuffer).toBeGreaterThan(300);
    expect(log.values.length).toBe(1000 - model.stats().dropped.noBuffer);
  });

  test('ARP and then TX hold a source back', async () => {
    const { host, model, clock, arrive, taken } = await staticHost({}, { ringSize: 256 });
    let pulled = 0;
    function* source() {
      while (pulled < 2000) yield toPeer(numberedData(pulled++));
    }
    const sending = host.udp().sendAll(source());
    await arrive();
    expect(pulled).toBe(1);
    model.fault({ type: 'stall-wire' });
    await arrive(arpReply());
    expect(pulled).toBeLessThan(600);
    model.fault({ type: 'resume-wire' });
    expect(await clock.until(sending)).toEqual({
      sent: 2000,
      unconfirmed: 0,
      cancelled: 0,
      dropped: 0,
    });
    expect(numbersOf(taken())).toEqual(range(2000));
  });

  test('a relay hears the ARP answer that it waits for', async () => {
    const { host, arrive } = await staticHost();
    const socket = host.udp(2000);
    void socket.sendAll(socket.datagrams$.pipe(map(({ data }) => toPeer(data, '10.0.0.7'))));
    await arrive(...range(500).map((n) => udp({ payload: numberedData(n) })));
    expect(numbersOf(await arrive(arpReply({ ip: [10, 0, 0, 7] })))).toEqual(range(500));
  });

  test('a relay through mapAsync and share hears it too', async () => {
    const { host, arrive } = await staticHost();
    const socket = host.udp(2000);
    const relayed$ = from(socket).pipe(
      mapAsync(({ data }) => toPeer(data, '10.0.0.7')),
      share(),
    );
    relayed$.subscribe();
    void socket.sendAll(relayed$);
    await arrive(...range(500).map((n) => udp({ payload: numberedData(n) })));
    expect(numbersOf(await arrive(arpReply({ ip: [10, 0, 0, 7] })))).toEqual(range(500));
  });

  test('a consumer with hold: false lets other sockets hear, and its drops are counted', async () => {
    const { host, arrive } = await staticHost();
    const options = { hold: false, limit: 100, overflow: 'drop-oldest' };
    const stuck = host.udp(2000).datagrams$.pipe(mapAsync(() => new Promise(() => {}), options));
    const subscription = stuck.subscribe();
    await arrive(...range(500).map(() => udp()), echo(udp, 8));
    subscription.unsubscribe();
    expect(host.stats()).toMatchObject({
      pingsAnswered: 1,
      datagramsReceived: 1,
      dropped: { overflow: 399, noListener: 100 },
    });
  });

  test('answers to a flood of pings do not pile up behind a stalled wire', async () => {
    const { host, model, arrive } = await staticHost();
    model.fault({ type: 'stall-wire' });
    await arrive(...range(300).map(() => echo(udp, 8)));
    expect(host.stats()).toMatchObject({ pingsAnswered: 256, dropped: { overflow: 44 } });
  });
});

test('an undeliverable datagram fails a stream, or is dropped if asked', async () => {
  const { host, arrive, clock } = await staticHost();
  await arrive(arp());
  const socket = host.udp();
  const source = [
    toPeer(new Uint8Array(1473)),
    toPeer(undefined, '192.0.2.9'),
    toPeer(new Uint8Array(1472)),
  ];
  await expect(clock.until(socket.sendAll(source))).rejects.toThrow(/up to 1472 bytes/);
  await expect(socket.send(source[1])).rejects.toThrow(/no route to 192.0.2.9/);
  expect(await clock.until(socket.sendAll(source, { undeliverable: 'drop' }))).toMatchObject({
    sent: 1,
    dropped: 2,
  });
});

test.each(['host', 'nic'])(
  'closing the %s settles everything, and leaves no timer',
  async (which) => {
    const parts = await staticHost();
    const { host, nic, clock } = parts;
    const socket = host.udp();
    const logs = [record(socket.datagrams$), record(host.config$)];
    const source = new Subject();
    const outcomes = Promise.all([socket.send(toPeer()), socket.sendAll(source)]);
    source.next(toPeer());
    await clock.until(Promise.resolve(parts[which].close()));
    expect(await outcomes).toMatchObject([
      { status: 'cancelled', reason: 'closed' },
      { cancelled: 1 },
    ]);
    expect(logs.map(({ completed }) => completed)).toEqual([true, true]);
    expect(() => host.udp()).toThrow(/closed/);
    await expect(socket.send(toPeer())).rejects.toThrow(/closed/);
    await clock.until(nic.close());
    await clock.advance();
    expect(clock.pending).toBe(0);
  },
);

test('bad input is refused by name', async () => {
  const { open, nic } = await lan();
  await expect(open({ address: '10.0.0.2' })).rejects.toThrow(/such as '10.0.0.2\/24'/);
  await expect(open({ address: '10.0.0.2/24', gateway: 'router' })).rejects.toThrow(
    /^gateway must/,
  );
  await expect(open({ gateway: '224.0.0.1' })).rejects.toThrow(/^gateway must/);
  await expect(open({ adress: '' })).rejects.toThrow(/no option 'adress'/);
  await expect(openBridge(nic, { tap: 'gv0', resetEvery: 0 })).rejects.toThrow(/^resetEvery must/);
  const host = await open({ address: '10.0.0.2/24' });
  const socket = host.udp(7);
  expect(() => host.udp(7)).toThrow(/port 7 is in use/);
  await expect(socket.send(toPeer(undefined, '10.0.0.256'))).rejects.toThrow(/^address must/);
  await expect(socket.send({ ...toPeer(), data: 'text' })).rejects.toThrow(/TextEncoder/);
  await expect(socket.sendAll([{ ...toPeer(), port: 65_536 }])).rejects.toThrow(/^port must/);
  await expect(socket.sendAll(toPeer())).rejects.toThrow(/use send/);
  socket.close();
  expect(host.udp(7).port).toBe(7);
});

test('gvnic bridge refuses one name for both of its TAPs', async () => {
  expect(await runCli(['bridge', '--tap', 'a', '--wire', 'tap:a'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('need two names'),
  });
});

test('the UDP echo example gets every datagram back, and ends', async () => {
  const cwd = new URL('../../..', import.meta.url);
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/udp-echo.js'], { cwd });
  expect(stdout).toMatch(/^192.0.2.1:7 says hello\n100000 sent, 100000 echoed/);
});

test("the host follows a change of the NIC's MTU", async () => {
  const { host, nic, arrive, clock } = await staticHost();
  await arrive(arp());
  await clock.until(nic.configure({ mtu: 1300 }));
  const socket = host.udp();
  await expect(socket.send(toPeer(new Uint8Array(1273)))).rejects.toThrow(/up to 1272 bytes/);
  expect([
    host.config.mtu,
    await clock.until(socket.send(toPeer(new Uint8Array(1272)))),
  ]).toMatchObject([1300, { status: 'sent' }]);
});
