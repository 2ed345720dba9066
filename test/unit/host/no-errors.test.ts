// Packets that must get no ICMP error.
import { buildEcho, buildIcmpError, buildUdp } from 'gvnic/packet';
import { expect, test } from 'vitest';
import { patched, staticHost, udp } from './lan.js';

test('a lone fragment gets an error when it expires, unless it was for a broadcast address', async () => {
  const { arrive, clock } = await staticHost();
  const errorsFor = async (destination) => {
    await arrive(patched(udp({ destination }), 20, [0x20, 0]));
    await clock.advance(31_000);
    return (await arrive()).length;
  };
  expect([await errorsFor([10, 0, 0, 255]), await errorsFor([10, 0, 0, 2])]).toEqual([0, 1]);
});

test('an ICMPv6 redirect and a packet from ::1 get none', () => {
  const from = { mac: '02:00:00:00:00:01', ip: 'fe80::1', port: 1 };
  const to = { mac: '02:00:00:00:00:02', ip: 'fe80::2', port: 2 };
  const ping = buildEcho({ from, to });
  const frames = [ping, ping.with(54, 137), buildUdp({ from: { ...from, ip: '::1' }, to })];
  const errors = frames.map((about) => buildIcmpError({ kind: 'prohibited', about }));
  expect(errors.map(Boolean)).toEqual([true, false, false]);
});
