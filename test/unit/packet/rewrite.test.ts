import fc from 'fast-check';
import { formats } from 'gvnic';
import {
  buildArp,
  buildEcho,
  buildEthernet,
  buildIcmpError,
  buildTcp,
  buildUdp,
  compileRewrite,
  headersOf,
  rewrite,
} from 'gvnic/packet';
import { describe, expect, test } from 'vitest';
import { ipv4Frames, ipv6Frames, otherProtocols } from '../../support/addressed-frames.js';
import { fromHex, internetSum, ipFrame, toHex } from '../../support/frames.js';
import { rig } from '../../support/rig.js';

const textOf = (bytes) =>
  bytes.length === 4 ? bytes.join('.') : toHex(bytes).match(/.{4}/g).join(':');
const rewritten = (frame, changes) => {
  const copy = frame.slice();
  return [rewrite(copy, changes), toHex(copy)];
};
const applied = (frame) => [true, toHex(frame)];
const refused = (frame) => [false, toHex(frame)];

const word = fc.oneof(fc.constantFrom(0, 0xffff), fc.nat(0xffff));
/** The first byte keeps an address out of the multicast ranges, whose MAC address would change. */
const address = (length) =>
  fc
    .array(word, { minLength: length / 2, maxLength: length / 2 })
    .map((words) =>
      words.flatMap((each) => [each >> 8, each & 0xff]).with(0, 1 + (words[0] % 100)),
    );
const end = (length) =>
  fc.record({
    mac: fc.nat(255).map((n) => `02:00:00:00:00:${toHex([n])}`),
    ip: address(length).map(textOf),
    port: word,
  });
const partOf = (arbitrary) =>
  fc
    .tuple(arbitrary, fc.subarray(['mac', 'ip', 'port']))
    .map(([all, keys]) => Object.fromEntries(keys.map((key) => [key, all[key]])));
const families = fc.constantFrom(4, 16);
const A = { mac: '02:00:00:00:00:0a', ip: '10.0.0.1', port: 1000 };
const B = { mac: '02:00:00:00:00:0b', ip: '10.0.0.2', port: 2000 };
const A6 = { ...A, ip: 'fd00::1' };
const B6 = { ...B, ip: 'fd00::2' };

describe('a rewritten frame equals one that is built and summed afresh', () => {
  const plans = families.chain((length) =>
    fc.record({
      old: fc.record({ from: end(length), to: end(length), ttl: fc.integer({ min: 2, max: 255 }) }),
      changes: fc.record({
        from: partOf(end(length)),
        to: partOf(end(length)),
        ttl: fc.oneof(fc.constantFrom(undefined, 'decrement'), fc.nat(255)),
      }),
      vlan: fc.constantFrom(undefined, 5),
      payload: fc.oneof(fc.constant(new Uint8Array()), fc.uint8Array({ maxLength: 9 })),
    }),
  );
  const after = ({ from, to, ttl }, changes) => ({
    from: { ...from, ...changes.from },
    to: { ...to, ...changes.to },
    ttl: changes.ttl === 'decrement' ? ttl - 1 : (changes.ttl ?? ttl),
  });
  const check = (build, fit = (changes) => changes) =>
    fc.assert(
      fc.property(plans, ({ old, changes: any, ...rest }) => {
        const changes = fit(any);
        expect(rewritten(build({ ...old, ...rest }), changes)).toEqual(
          applied(build({ ...after(old, changes), ...rest })),
        );
      }),
      { seed: 27, numRuns: 400 },
    );
  const request = (fields) => buildEcho({ ...fields, id: fields.from.port });
  const reply = (fields) => buildEcho({ ...fields, kind: 'reply', id: fields.to.port });
  const withoutPort = (side) => (changes) => ({
    ...changes,
    [side]: { ...changes[side], port: undefined },
  });
  const portless = (side) => (changes) => JSON.parse(JSON.stringify(withoutPort(side)(changes)));

  test('UDP', () => check(buildUdp));
  test('TCP', () => check(buildTcp));
  test('an echo request', () => check(request, portless('to')));
  test('an echo reply', () => check(reply, portless('from')));

  test.each([
    ['UDP', buildUdp, undefined],
    ['TCP', buildTcp, undefined],
    ['a ping', request, portless('from')],
  ])('an ICMP error about %s, and its quote', (_, build, fit) =>
    check(
      ({ from, to, ttl, ...rest }) =>
        buildIcmpError({
          kind: 'port-unreachable',
          about: build({ from: to, to: from, ...rest }),
          ttl,
        }),
      fit,
    ),
  );

  test('fragments, options, source routes, extension headers and other protocols', () => {
    const ends = (length) => fc.record({ source: address(length), destination: address(length) });
    fc.assert(
      fc.property(
        families.chain((length) => fc.tuple(ends(length), ends(length))),
        ([old, next]) => {
          const build = (each) => [
            ...(each.source.length === 4 ? ipv4Frames : ipv6Frames)(each),
            ...otherProtocols(each),
          ];
          const changes = {
            from: { ip: textOf(next.source) },
            to: { ip: textOf(next.destination) },
          };
          // Both forms of zero are right in a sum, and the frames' own builder writes 0 for UDP too.
          const plain = ([wasApplied, hex]) => [
            wasApplied,
            hex
              .match(/..../g)
              .map((each) => (each === 'ffff' ? '0000' : each))
              .join(''),
          ];
          expect(build(old).map((frame) => plain(rewritten(frame, changes)))).toEqual(
            build(next).map((frame) => plain(applied(frame))),
          );
        },
      ),
      { seed: 28, numRuns: 50 },
    );
  });
});

test.each([ipv4Frames, ipv6Frames])(
  'a port changes in a first fragment, and the later one takes the address',
  (build) => {
    const bytes = build === ipv4Frames ? [10, 0, 0] : Array(15).fill(0x20);
    const ends = { source: [...bytes, 1], destination: [...bytes, 2] };
    const [first, later] = build(ends).filter((frame) => headersOf(frame).ip?.isFragment);
    const ip = textOf([...bytes, 9]);
    expect(rewritten(later, { from: { port: 7 } })).toEqual(refused(later));
    expect([first, later].map((frame) => rewrite(frame, { from: { ip, port: 7 } }))).toEqual([
      true,
      true,
    ]);
    expect([headersOf(first).udp.sourcePort, headersOf(later).ip.fragmentOffset]).toEqual([7, 24]);
    const whole = [...first.subarray(-24), ...later.subarray(-32)];
    expect(internetSum([...bytes, 9, ...bytes, 2, ...whole], 17 + whole.length)).toBe(0xffff);
  },
);

test('a wrong checksum stays as wrong, and an absent one absent', () => {
  const spoil = (frame) => frame.with(frame.length - 1, 1).with(22, 9);
  const moved = { source: [1, 2, 3, 4], sourcePort: 5 };
  const changes = { from: { ip: '1.2.3.4', port: 5 } };
  expect(rewritten(spoil(ipFrame()), changes)).toEqual(applied(spoil(ipFrame(moved))));
  expect(rewritten(ipFrame().fill(0, 40, 42), changes)).toEqual(
    applied(ipFrame(moved).fill(0, 40, 42)),
  );
});

test('an error from a router, whose quote ends before the TCP checksum, is rewritten', () => {
  const errorTo = (inside) => {
    const about = buildTcp({ from: inside, to: B }).subarray(0, 14 + 20 + 8);
    return buildIcmpError({ kind: 'time-exceeded', about, from: { ip: '192.0.2.1' } });
  };
  const inside = { ...A, ip: '192.168.0.7', port: 40_000 };
  expect(rewritten(errorTo(A), { to: inside })).toEqual(applied(errorTo(inside)));
});

test.each([
  ['239.129.2.3', '01:00:5e:01:02:03'],
  ['255.255.255.255', 'ff:ff:ff:ff:ff:ff'],
  ['ff02::1:ff00:9', '33:33:ff:00:00:09'],
])('a packet to %s gets the MAC address %s, unless it is given one', (ip, mac) => {
  const [from, to] = ip.includes(':') ? [A6, B6] : [A, B];
  const frame = buildUdp({ from, to });
  expect(rewritten(frame, { to: { ip } })).toEqual(
    applied(buildUdp({ from, to: { ...to, ip, mac } })),
  );
  expect(rewritten(frame, { to: { ip, mac: to.mac } })).toEqual(
    applied(buildUdp({ from, to: { ...to, ip } })),
  );
});

test('ARP takes MAC and IPv4 addresses', () => {
  const changes = {
    from: { mac: '02:00:00:00:00:0c', ip: '1.1.1.1' },
    to: { mac: '02:00:00:00:00:0d', ip: '2.2.2.2' },
  };
  expect(rewritten(buildArp({ operation: 'reply', from: A, to: B }), changes)).toEqual(
    applied(buildArp({ operation: 'reply', ...changes })),
  );
});

const [, , , , , , , , , tinyFirst, tinyLater] = ipv4Frames({
  source: [10, 0, 0, 1],
  destination: [10, 0, 0, 2],
});
test.each([
  ['IPv4 to IPv6', buildUdp({ from: A6, to: B6 }), { ip: '1.1.1.1' }],
  ['IPv6 to IPv4', buildUdp({ from: A, to: B }), { ip: '::1' }],
  ['a port to ARP', buildArp({ operation: 'request', from: A, to: B }), { port: 1 }],
  [
    'an address to another EtherType',
    buildEthernet({ from: A, to: B, etherType: 0x88b5 }),
    { ip: '1.1.1.1' },
  ],
  [
    'a port to the host that answers a ping',
    buildEcho({ from: A, to: B, kind: 'reply' }),
    { port: 1 },
  ],
  ['a port to SCTP', ipFrame().with(23, 132), { port: 1 }],
  ['a port to a fragment that lacks its checksum', tinyFirst, { port: 1 }],
  ['a port to the fragment that has that checksum', tinyLater, { port: 1 }],
  ['anything to a runt', fromHex('0102030405060708'), {}],
])('%s does not apply, and nothing else changes', (_, frame, from) => {
  expect(rewritten(frame, { from: { mac: '02:02:02:02:02:02', ...from } })).toEqual(refused(frame));
});

test('a TTL that would run out is not decremented', () => {
  const frame = buildUdp({ from: A, to: B, ttl: 1 });
  expect(rewritten(frame, { to: { port: 1 }, ttl: 'decrement' })).toEqual(refused(frame));
});

test.each([
  [{ form: {} }, /no option 'form'/],
  [{ from: { address: '1.1.1.1' } }, /no option 'address'/],
  [{ from: '1.1.1.1' }, /from must be an object/],
  [{ to: { ip: '1.1.1' } }, /to.ip must be an IP address/],
  [{ to: { port: 65_536 } }, /to.port must be/],
  [{ from: { ip: '::1' }, to: { ip: '1.1.1.1' } }, /to.ip must be an IPv6 address/],
  [{ ttl: -1 }, /or 'decrement'/],
])('the changes %j are refused by name', (changes, message) => {
  expect(() => compileRewrite(changes)).toThrow(message);
  expect(() => rewrite(ipFrame(), changes)).toThrow(message);
});

describe('mutated frames', () => {
  const udp = buildUdp({ from: A, to: B, payload: 'hello' });
  const seeds = [
    ...Array(12).fill(udp),
    ...Array(12).fill(buildTcp({ from: A, to: B })),
    buildIcmpError({ kind: 'prohibited', about: udp }),
    buildIcmpError({ kind: 'prohibited', about: buildUdp({ from: A6, to: B6 }) }),
    ...ipv4Frames({ source: [10, 0, 0, 1], destination: [10, 0, 0, 2] }),
    ...ipv6Frames({ source: Array(16).fill(1), destination: Array(16).fill(2) }),
  ];
  const edits = fc.array(fc.tuple(fc.integer({ min: 12, max: 90 }), fc.nat(255)), { maxLength: 2 });
  const mutated = fc
    .tuple(
      fc.constantFrom(...seeds),
      edits,
      fc.oneof(fc.constant(999), fc.integer({ min: 17, max: 90 })),
    )
    .map(([frame, bytes, length]) => {
      const copy = frame.slice(0, length);
      for (const [at, value] of bytes) copy[at] = value;
      return copy;
    });
  const frames = fc.sample(mutated, { seed: 29, numRuns: 400 });
  const allChanges = [
    { from: { ip: '203.0.113.1', port: 0xffff } },
    { from: A, to: { ip: '224.0.0.9', port: 0 }, ttl: 'decrement' },
    { to: { mac: B.mac, ip: 'fd00::9', port: 9 }, ttl: 0 },
    { ttl: 9 },
  ];

  test('are never written outside their bytes, and stay as they were if the result is false', () => {
    for (const frame of frames) {
      for (const changes of allChanges) {
        const padded = Uint8Array.of(7, ...frame, ...Array(64).fill(7));
        const inner = padded.subarray(1, 1 + frame.length);
        if (!rewrite(inner, changes)) expect(toHex(inner)).toBe(toHex(frame));
        expect(toHex(padded)).toBe(`07${toHex(inner)}${'07'.repeat(64)}`);
      }
    }
  });

  test.each(formats.map((format, index) => [format, allChanges[index]]))(
    'come out of a burst as out of rewrite, in %s',
    async (format, changes) => {
      const { nic, model, clock } = await rig({ format, wire: 'none' });
      const compiled = compileRewrite(changes);
      const seen = [];
      nic.rx[0].bursts$.subscribe((burst) => {
        for (let index = 0; index < burst.count; index++)
          seen.push([burst.rewrite(index, compiled), toHex(burst.packet(index).data)]);
        expect(() => burst.rewrite(0, changes)).toThrow(/compileRewrite/);
      });
      for (const frame of frames) model.inject(frame);
      await clock.advance(1);
      expect(seen).toEqual(frames.map((frame) => rewritten(frame, changes)));
      expect(new Set(seen.map(([wasApplied]) => wasApplied)).size).toBe(2);
    },
  );
});
