import fc from 'fast-check';
import { headersOf, summarize } from 'gvnic/packet';
import { expect, test } from 'vitest';
import { fromHex, ipFrame, toHex } from '../../support/frames.js';

const v6 = (...groups) => groups.flatMap((group) => [group >> 8, group & 0xff]);
const ipv6 = { source: v6(0xfd00, 0, 0, 0, 0, 0, 0, 1), destination: v6(1, 0, 2, 0, 0, 3, 0, 0) };
const arp = fromHex(`ffffffffffff 020000000001 0806 0001 0800 06 04 0001
  020000000001 0a000001 000000000000 0a000002`);
const ping = fromHex(`020000000002 020000000001 0800
  4500001e 00004000 400126dd 0a000001 0a000002 08008f8e 00070001 6869`);
const doubleTagged = fromHex('020000000002 020000000001 88a8 a064 8100 0007 88b5 0102');
const changed = (frame, at, ...bytes) => {
  const copy = frame.slice();
  copy.set(bytes, at);
  return copy;
};

test('UDP in a tagged, padded frame, at an offset in its buffer', () => {
  const frame = ipFrame({ vlan: 5, id: 9, payload: fromHex('c0ffee') });
  const data = Uint8Array.from([1, ...frame, 0, 0, 0]).subarray(1);
  const headers = headersOf({ data });
  expect(headers).toMatchObject({
    ethernet: { source: '02:00:00:00:00:02', destination: '02:00:00:00:00:01', etherType: 0x800 },
    vlan: { id: 5 },
    ipv4: { source: '10.0.0.1', destination: '10.0.0.2', ttl: 64, id: 9, checksumIsRight: true },
    udp: { sourcePort: 1000, destinationPort: 2000, offset: 38, checksumIsRight: true },
  });
  const { udp, tcp, ipv6, arp, icmp, innerVlan } = headers;
  expect([tcp, ipv6, arp, icmp, innerVlan].filter(Boolean)).toEqual([]);
  expect(toHex(udp.payload)).toBe('c0ffee');
  udp.payload[0] = 0;
  expect([data[46], udp.checksumIsRight]).toEqual([0, false]);
});

test('TCP over IPv6', () => {
  const frame = ipFrame({ ...ipv6, protocol: 'tcp', sequence: 0xfffffffe, flags: 0x12 });
  expect(headersOf(frame)).toMatchObject({
    ip: { version: 6, source: 'fd00::1', destination: '1:0:2::3:0:0', protocol: 6 },
    tcp: { sequence: 0xfffffffe, flags: ['syn', 'ack'], window: 0xffff, checksumIsRight: true },
  });
});

const udp = ipFrame();
const tcp = ipFrame({ protocol: 'tcp' });
const tcpLine = '10.0.0.1:1000 > 10.0.0.2:2000 TCP [ACK] seq 1 ack 0 win 65535, 32 bytes';

test.each([
  [arp, 'ARP who has 10.0.0.2? Tell 10.0.0.1'],
  [changed(arp, 21, 2), 'ARP 10.0.0.1 is at 02:00:00:00:00:01'],
  [arp.subarray(0, 41), '02:00:00:00:00:01 > ff:ff:ff:ff:ff:ff type 0x0806, 27 bytes'],
  [ping, '10.0.0.1 > 10.0.0.2 ICMP echo request id 7 seq 1, 2 bytes'],
  [changed(ping, 34, 3, 1), '10.0.0.1 > 10.0.0.2 ICMP type 3 code 1, 6 bytes'],
  [doubleTagged, 'VLAN 100 VLAN 7 02:00:00:00:00:01 > 02:00:00:00:00:02 type 0x88b5, 2 bytes'],
  [ipFrame(ipv6), '[fd00::1]:1000 > [1:0:2::3:0:0]:2000 UDP, 32 bytes'],
  [udp.subarray(0, 50), '10.0.0.1:1000 > 10.0.0.2:2000 UDP, 8 bytes (truncated)'],
  [changed(udp, 38, 0, 10), '10.0.0.1:1000 > 10.0.0.2:2000 UDP, 2 bytes'],
  [changed(udp, 20, 0x20), '10.0.0.1 > 10.0.0.2 fragment of protocol 17, 40 bytes'],
  [tcp, tcpLine],
  [ipFrame(ipv6).subarray(0, 60), '[fd00::1]:1000 > [1:0:2::3:0:0]:2000 UDP (truncated)'],
  [tcp.subarray(0, 40), '10.0.0.1:1000 > 10.0.0.2:2000 TCP (truncated)'],
  [changed(tcp, 16, 0, 0), tcpLine],
  [new Uint8Array(13), 'Too short for Ethernet, 13 bytes'],
])('summary %#', (frame, line) => {
  expect(summarize(frame)).toBe(line);
});

/** Every public field of a view, with those of its base classes. */
function fieldsOf(view) {
  const names = [];
  for (let at = view; at !== Object.prototype; at = Object.getPrototypeOf(at)) {
    const members = Object.entries(Object.getOwnPropertyDescriptors(at));
    names.push(...members.filter(([, member]) => 'get' in member).map(([name]) => name));
  }
  return names.map((name) => view[name]);
}

test('no bytes make a view throw, or read past the frame', () => {
  const seeds = [arp, ping, doubleTagged, udp, tcp, ipFrame({ ...ipv6, protocol: 'tcp', vlan: 1 })];
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 6, 17, 43, 44, 58, 60, 0x4f, 0xff));
  const mangled = fc
    .tuple(fc.constantFrom(...seeds), fc.array(fc.tuple(fc.nat(70), byte)), fc.nat(130))
    .map(([seed, edits, length]) => {
      const frame = seed.slice(0, length);
      for (const [at, value] of edits) frame[at] = value;
      return frame;
    });
  const seen = new Set();
  fc.assert(
    fc.property(fc.oneof(mangled, mangled, fc.uint8Array({ maxLength: 100 })), (frame) => {
      for (const view of fieldsOf(headersOf(frame)).filter(Boolean)) {
        seen.add(view.constructor);
        if (view.offset >= frame.length) return false;
        const scalars = fieldsOf(view).filter((value) => typeof value !== 'object');
        if (scalars.some((value) => value !== undefined && /NaN|undefined/.test(`${value}`)))
          return false;
      }
      const line = summarize(frame);
      return /^[ -~]+$/.test(line) && !/NaN|undefined/.test(line);
    }),
    { seed: 1, numRuns: 4000 },
  );
  expect(seen.size).toBe(8);
});
