import { buildArp, buildEcho, buildEthernet, buildTcp, buildUdp, headersOf } from 'gvnic/packet';
import { expect, test } from 'vitest';
import { fromHex, internetSum, ipFrame } from '../../support/frames.js';

const from = { mac: '02:00:00:00:00:02', ip: '10.0.0.1', port: 1000 };
const to = { mac: '02:00:00:00:00:01', ip: '10.0.0.2', port: 2000 };
const over6 = { from: { ...from, ip: 'FD00::1' }, to: { ...to, ip: '::ffff:10.0.0.2' } };
const source = [...fromHex('fd00 0000 0000 0000 0000 0000 0000 0001')];
const destination = [...fromHex('0000 0000 0000 0000 0000 ffff 0a00 0002')];
const payload = fromHex('68 c3a9');

test('UDP and TCP, over both versions of IP', () => {
  expect(buildUdp({ from, to, payload: 'hé', vlan: 300 })).toEqual(
    ipFrame({ payload, vlan: 300, id: 0 }),
  );
  expect(buildUdp({ ...over6, payload })).toEqual(ipFrame({ payload, source, destination }));
  expect(buildTcp({ from, to, payload, sequence: 2 ** 32 - 1, flags: ['psh', 'ack'] })).toEqual(
    ipFrame({ protocol: 'tcp', payload, id: 0, sequence: 2 ** 32 - 1, flags: 0x18 }),
  );
  expect(buildTcp({ ...over6, acknowledgment: 0x01020304, window: 5 }).subarray(62, 70)).toEqual(
    fromHex('01020304 5010 0005'),
  );
});

test('Ethernet, ARP and ping', () => {
  expect(buildEthernet({ from, to, etherType: 0x88b5, payload })).toEqual(
    fromHex('020000000001 020000000002 88b5 68c3a9'),
  );
  expect(buildArp({ operation: 'request', from, to: { ip: to.ip } })).toEqual(
    fromHex(`ffffffffffff 020000000002 0806 0001 0800 0604 0001
      020000000002 0a000001 000000000000 0a000002`),
  );
  expect(buildArp({ operation: 'reply', from, to })).toEqual(
    fromHex(`020000000001 020000000002 0806 0001 0800 0604 0002
      020000000002 0a000001 020000000001 0a000002`),
  );
  expect(buildEcho({ from, to, id: 7, sequence: 1, payload: 'hi' })).toEqual(
    fromHex(`020000000001 020000000002 0800
      4500001e 00004000 400126dd 0a000001 0a000002 08008f8e 00070001 6869`),
  );
  const reply = buildEcho({ ...over6, kind: 'reply' });
  expect([reply[20], reply[54]]).toEqual([58, 129]);
  expect(internetSum(reply.subarray(22), 58 + 8)).toBe(0xffff);
});

test.each(['::', '::1', '1::', '1:2:3:4:5:6:0:8', '1:0:0:2::3'])('%s reads back', (ip) => {
  expect(headersOf(buildUdp({ ...over6, from: { ...from, ip } })).ip.source).toBe(ip);
});

test.each([
  '',
  '10.0.0',
  '10.0.0.256',
  '10.0.0.01',
  ':::',
  '1::2::3',
  '1:2:3:4::5:6:7:8',
  '::g',
  7,
])('%j is no address', (ip) =>
  expect(() => buildUdp({ from: { ...from, ip }, to })).toThrow(/from.ip must be an IP/),
);

test.each([
  [() => buildUdp({ from }), /to must be an object/],
  [() => buildUdp({ from, to: over6.to }), /to.ip must be an IPv4 address, as from.ip is/],
  [() => buildUdp({ from, to: { ...to, port: 65_536 } }), /to.port must be/],
  [() => buildUdp({ from, to, payload: new Uint8Array(65_508) }), /room for 65507/],
  [() => buildUdp({ from, to, data: 'x' }), /no option 'data'/],
  [() => buildTcp({ from, to, flags: ['SYN'] }), /flags must be one of/],
  [() => buildArp({ operation: 'reply', from, to: { ip: to.ip } }), /to.mac must be a MAC/],
])('a wrong field is named (%#)', (build, message) => {
  expect(build).toThrow(message);
});
