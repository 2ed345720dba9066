import {
  buildArp,
  decapsulate,
  decode,
  encapsulate,
  headersOf,
  popVlan,
  pushVlan,
} from 'gvnic/packet';
import { from, map } from 'rxjs';
import { expect, test } from 'vitest';
import { fromHex, ipFrame, range, toHex } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import { withTags } from '../../support/routed-frames.js';
import { inner, notTunnels, tunnelFrames } from '../../support/tunnel-frames.js';

const ends = {
  from: { mac: '02:00:00:00:00:02', ip: '10.0.0.1' },
  to: { mac: '02:00:00:00:00:01', ip: '10.0.0.2' },
};
const fieldsOf = (frame) => JSON.parse(JSON.stringify(headersOf(frame)));

test.each(tunnelFrames)('%s is viewed and decapsulated', (_, frame, views, expected) => {
  expect(fieldsOf(frame)).toMatchObject(views);
  expect(decapsulate(frame)).toEqual(expected);
  expect(decapsulate({ data: new Uint8Array(Buffer.concat([frame, Buffer.alloc(4)])) })).toEqual(
    expected,
  );
});

test.each(notTunnels)('%s is no tunnel', (_, frame) => {
  const { vxlan, geneve, gre } = headersOf(frame);
  expect([vxlan, geneve, gre, decapsulate(frame)]).toEqual(Array(4).fill(undefined));
});

test('a tunnel that is cut anywhere gives the start of its frame, or nothing', () => {
  for (const [, frame, , expected] of tunnelFrames) {
    for (const length of range(frame.length)) {
      const cut = frame.subarray(0, length);
      const hex = toHex(decapsulate(cut) ?? []);
      expect(hex).toBe(toHex(expected).slice(0, hex.length));
      expect(JSON.stringify(headersOf(cut))).not.toContain('null');
    }
  }
});

test('an Ethernet frame is not copied, and other ports can be named', () => {
  const frame = encapsulate(inner, {
    tunnel: 'vxlan',
    vni: 1,
    ...ends,
    to: { ...ends.to, port: 8472 },
  });
  expect(decapsulate(frame)).toBeUndefined();
  expect(decapsulate(frame, { vxlanPort: 8472 }).buffer).toBe(frame.buffer);
  expect(() => decapsulate(frame, { port: 1 })).toThrow(/no option 'port'/);
});

test('the operators take tunnels', () => {
  const frames$ = from(tunnelFrames.map(([, frame]) => frame));
  expect(
    record(frames$.pipe(decode('vxlan'))).values.map(({ headers }) => headers.vxlan.vni),
  ).toEqual([0xabcdef, 1]);
  expect(record(frames$.pipe(map(decapsulate))).values).toEqual(
    tunnelFrames.map((each) => each[3]),
  );
});

const options = [{ class: 0x132, type: 0x81, data: fromHex('deadbeef') }];
test.each([
  [{ tunnel: 'vxlan', vni: 0xabcdef }, '08000000 abcdef00', 0],
  [{ tunnel: 'geneve', vni: 42 }, '00006558 00002a00', 0],
  [{ tunnel: 'geneve', vni: 7, options, inner: 'ip' }, '02400800 00000700 01328101 deadbeef', 14],
  [{ tunnel: 'gre', inner: 'ip' }, '00000800', 14],
  [{ tunnel: 'gre', key: 0xfedcba98 }, '20006558 fedcba98', 0],
])('encapsulate writes the header of %j', (fields, header, skipped) => {
  const { ip, udp } = headersOf(encapsulate(inner, { ...ends, ...fields }));
  expect(toHex((udp ?? ip).payload)).toBe(toHex(fromHex(header)) + toHex(inner.subarray(skipped)));
  expect([ip.checksumIsRight, udp?.checksumIsRight ?? true, ip.isTruncated]).toEqual([
    true,
    true,
    false,
  ]);
  expect(udp?.destinationPort ?? ip.protocol).toBe(
    { vxlan: 4789, geneve: 6081, gre: 47 }[fields.tunnel],
  );
});

test('the source port follows the inner flow, within the dynamic range', () => {
  const portOf = (fields) =>
    headersOf(encapsulate(ipFrame(fields), { tunnel: 'vxlan', vni: 1, ...ends })).udp.sourcePort;
  const ports = range(50).map((sourcePort) => portOf({ sourcePort }));
  expect(new Set(ports).size).toBeGreaterThan(45);
  expect(Math.min(...ports)).toBeGreaterThanOrEqual(49_152);
  expect(portOf({ sourcePort: 0, id: 9 })).toBe(ports[0]);
});

test.each([
  [{ tunnel: 'ipip' }, /one of vxlan, geneve, gre/],
  [{ tunnel: 'vxlan' }, /vni must be/],
  [{ tunnel: 'vxlan', vni: 1, inner: 'ip' }, /for vxlan, has no option 'inner'/],
  [{ tunnel: 'gre', vni: 1 }, /has no option 'vni'/],
  [{ tunnel: 'geneve', vni: 1, options: [{ ...options[0], data: fromHex('01') }] }, /data must be/],
  [{ tunnel: 'geneve', vni: 1, options: Array(32).fill(options[0]) }, /at most 252 bytes/],
  [{ tunnel: 'gre', inner: 'ip' }, /holds an IP packet/],
])('encapsulate refuses %j', (fields, message) => {
  expect(() =>
    encapsulate(buildArp({ operation: 'request', ...ends }), { ...ends, ...fields }),
  ).toThrow(message);
});

test('VLAN tags are pushed and popped on copies', () => {
  const once = pushVlan(inner, 101);
  const twice = pushVlan({ data: once }, { id: 100, type: '802.1ad' });
  expect(twice).toEqual(withTags(inner, 0x88a8, 0x8100));
  expect([popVlan(twice), popVlan(once), popVlan(inner)]).toEqual([once, inner, inner]);
  expect(popVlan(inner).buffer).not.toBe(inner.buffer);
  expect(toHex(pushVlan(inner, { id: 4095, priority: 5 }).subarray(12, 18))).toBe('8100afff0800');
  expect([pushVlan(fromHex('01'), 1), popVlan(once.subarray(0, 15))]).toEqual([
    fromHex('01'),
    once.subarray(0, 15),
  ]);
  expect(() => pushVlan(inner, 4096)).toThrow(/VLAN id must be/);
});
