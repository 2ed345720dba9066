import fc from 'fast-check';
import { openHost } from 'gvnic/host';
import { buildIcmpError, headersOf } from 'gvnic/packet';
import { scenario } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';
import { internetSum, range, toHex } from '../../support/frames.js';
import {
  ALL_NODES,
  dualHost,
  families,
  fragment,
  fragments,
  groupOf,
  HOST6,
  icmp6,
  longUdp,
  payloadOf,
  ROUTER6,
} from './dual-stack.js';
import { arp, echo, HOST_MAC, PEER_MAC, udp, udpFromHost } from './lan.js';

const MAX_BYTES = 4 * 2 ** 20;

describe.each(families)('fragments in IPv$version', (family) => {
  const { version, source, destination, address } = family;
  const whole = longUdp(family, 3000);
  const [first, second, third] = fragments(whole, 1200);
  const longest = version === 4 ? 65_507 : 65_527;

  test('are put together in any order, up to the longest datagram', async () => {
    const { arrive, heard, dropped, host } = await dualHost();
    await arrive(
      third,
      first,
      first,
      second,
      ...fragments(longUdp(family, longest), 1448).reverse(),
    );
    expect(heard.map(({ data }) => toHex(data))).toEqual(
      [3000, longest].map((length) => toHex(payloadOf(length))),
    );
    expect([dropped(), host.stats().reassemblyBytes]).toEqual([{ fragment: 1 }, 0]);
  });

  test.each([
    ['overlap', fragment(whole, 1192, 2400)],
    ['differ in one place', fragments(longUdp(family, 3000, 1), 1200)[0]],
    ['disagree on the end', fragment(longUdp(family, 1500), 1200, 1600)],
  ])('that %s spoil their packet, and those that follow', async (_, intruder) => {
    const { arrive, heard, dropped } = await dualHost();
    await arrive(first, third, intruder, first, second, third);
    expect([heard, dropped()]).toEqual([[], { overlap: 6 }]);
  });

  test('are given up after 30 s, with an ICMP error if the first came', async () => {
    const { arrive, clock, taken, dropped, host } = await dualHost({ gateway: 'fe80::1' });
    await arrive(first, third, fragment(whole, 8, 16, 8));
    await clock.advance(29_999);
    expect([taken(), dropped()]).toEqual([[], {}]);
    await clock.advance(1);
    const errors = taken().map((frame) => headersOf(frame).icmp);
    expect(errors).toMatchObject([
      { type: version === 4 ? 11 : 3, code: 1, checksumIsRight: true },
    ]);
    expect([dropped(), host.stats().reassemblyBytes]).toEqual([{ fragment: 3 }, 0]);
  });

  test('that never complete make room for a packet that does', async () => {
    const { arrive, heard, host } = await dualHost();
    for (const round of range(12))
      await arrive(...range(256, 256 * round + 100).map((id) => fragment(whole, 0, 1440, id)));
    expect(host.stats().reassemblyBytes).toBeGreaterThan(MAX_BYTES - 4096);
    expect(host.stats().reassemblyBytes).toBeLessThanOrEqual(MAX_BYTES);
    await arrive(first, second, third);
    expect(heard).toHaveLength(1);
  });

  test('leave in order, count as one datagram, and are made only on request', async () => {
    const { host, socket, arrive, clock, taken } = await dualHost();
    await arrive(longUdp(family, 1));
    const datagram = (length) => ({ data: payloadOf(length), address, port: 2000 });
    const summary = await clock.until(
      socket.sendAll([datagram(3000), [datagram(longest), datagram(1)]]),
    );
    const frames = taken();
    const { id } = headersOf(frames[0]).ip;
    const expected = (length) =>
      udpFromHost({
        source: destination,
        destination: source,
        sourcePort: 2000,
        payload: payloadOf(length),
      });
    const step = version === 4 ? 1480 : 1448;
    const nextId = (id + 1) % (version === 4 ? 2 ** 16 : 2 ** 32);
    expect(frames.map(toHex)).toEqual(
      [
        ...fragments(expected(3000), step, id),
        ...fragments(expected(longest), step, nextId),
        expected(1),
      ].map(toHex),
    );
    expect([summary, host.stats().datagramsSent]).toEqual([
      { sent: 3, unconfirmed: 0, cancelled: 0, dropped: 0 },
      3,
    ]);
    await expect(socket.send(datagram(longest + 1))).rejects.toThrow(
      `holds up to ${longest} bytes`,
    );
    await expect(host.udp().send(datagram(3000))).rejects.toThrow(/fragment: true/);
  });
});

test('a scenario follows a long echo through a reset', async () => {
  await scenario({ model: { wire: 'none', mtu: 1500 } }, async ({ nic, model, arrive, sleep }) => {
    const host = await openHost(nic, { address: '10.0.0.2/24' });
    const socket = host.udp(2000, { fragment: true });
    const echoing = socket.sendAll(socket.datagrams$);
    for (const id of [1, 2]) {
      await arrive(fragments(longUdp(families[0], 3000, id), 1200, id));
      await sleep(5);
      await nic.reset();
    }
    host.close();
    expect([(await echoing).sent, model.stats().transmitted]).toEqual([2, 1 + 6]);
  });
});

test('reordered, repeated, overlapping and missing fragments never make a wrong datagram', async () => {
  const piece = fc.record({ start: fc.nat(9), length: fc.integer({ min: 1, max: 3 }) });
  const packet = fc.record({
    family: fc.constantFrom(...families),
    step: fc.integer({ min: 1, max: 5 }),
    repeated: fc.subarray(range(5)),
    missing: fc.oneof(fc.constant([]), fc.subarray(range(2))),
    // These are parts of another datagram with the same id.
    intruders: fc.oneof(fc.constant([]), fc.array(piece, { maxLength: 2 })),
  });
  const { arrive, heard, host, clock } = await dualHost();
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.array(packet, { minLength: 1, maxLength: 5 }),
      fc.infiniteStream(fc.nat()),
      async (packets, order) => {
        const frames = packets.flatMap(({ family, step, repeated, missing, intruders }, id) => {
          const own = fragments(longUdp(family, 75, id), 8 * step, id);
          const others = intruders.map(({ start, length }) =>
            fragment(longUdp(family, 99, 100), 8 * start, 8 * (start + length), id),
          );
          return [
            ...own.filter((_, at) => !missing.includes(at)),
            ...repeated.flatMap((at) => (missing.includes(at) ? [] : (own[at] ?? []))),
            ...others,
          ];
        });
        const shuffled = frames
          .map((frame) => [order.next().value, frame])
          .sort(([a], [b]) => a - b);
        await arrive(...shuffled.map(([, frame]) => frame));
        const got = heard.splice(0).map(({ data }) => toHex(data));
        const sent = packets.map((_, id) => toHex(payloadOf(75, id)));
        expect(sent).toEqual(expect.arrayContaining(got));
        for (const [id, { missing, intruders }] of packets.entries()) {
          if (intruders.length === 0) expect(got.includes(sent[id])).toBe(missing.length === 0);
          outcomes.add(got.includes(sent[id]));
        }
        await clock.advance(30_000);
        expect(host.stats().reassemblyBytes).toBe(0);
      },
    ),
    { seed: 28, numRuns: 150 },
  );
  expect(outcomes.size).toBe(2);
  expect(host.stats().dropped.overlap).toBeGreaterThan(0);
});

test('mutated frames of each protocol crash nothing, and give no datagram that was not sent', async () => {
  const seeds = [
    arp(),
    echo(udp, 8),
    icmp6({ type: 128, body: [0, 1, 0, 2], hops: 64 }),
    icmp6({
      type: 135,
      destination: groupOf(HOST6),
      body: [0, 0, 0, 0, ...HOST6, 1, 1, ...PEER_MAC],
    }),
    icmp6({ type: 136, body: [0x60, 0, 0, 0, ...ROUTER6, 2, 1, ...PEER_MAC] }),
    icmp6({
      type: 134,
      source: ROUTER6,
      destination: ALL_NODES,
      body: [64, 0, 0, 9, ...Array(8).fill(0), 5, 1, 0, 0, 0, 0, 5, 0],
    }),
    ...families.flatMap((family) => [
      longUdp(family, 20),
      ...fragments(longUdp(family, 20), 16),
      buildIcmpError({
        kind: 'too-big',
        mtu: 1300,
        about: udpFromHost({
          source: family.destination,
          destination: family.source,
          sourcePort: 2000,
        }),
      }),
    ]),
  ];
  /** Mends the IPv4 header's and ICMP's checksums, so that a mutation gets past them. UDP's is left. */
  function mended(frame) {
    const mend = (at, start, end, seed) =>
      at + 2 <= frame.length &&
      frame
        .fill(0, at, at + 2)
        .writeUint16BE(0xffff - internetSum(frame.subarray(start, end), seed), at);
    if (frame[13] === 0) mend(24, 14, 34, 0);
    if (frame[13] === 0 && frame[23] === 1) mend(36, 34, frame.length, 0);
    if (frame[13] === 0xdd && frame[20] === 58) mend(56, 22, frame.length, 58 + frame.length - 54);
    return frame;
  }
  const mutated = fc
    .tuple(
      fc.constantFrom(...seeds),
      fc.integer({ min: 6, max: 100 }),
      fc.nat(255),
      fc.oneof(fc.constant(999), fc.integer({ min: 17, max: 100 })),
    )
    .map(([seed, at, value, length]) => {
      const frame = Buffer.from(seed.subarray(0, length));
      frame[at] = value;
      return mended(frame);
    });
  const { arrive, heard, host, socket, clock, dropped } = await dualHost();
  const echoing = socket.sendAll(socket.datagrams$, { undeliverable: 'drop' });
  const frames = fc.sample(mutated, { seed: 28, numRuns: 6000 });
  for (const at of range(frames.length / 100)) {
    for (const frame of await arrive(...frames.slice(100 * at, 100 * at + 100))) {
      const { ethernet, ipv4, icmp, udp: datagram } = headersOf(frame);
      expect([toHex(HOST_MAC), true]).toEqual([
        ethernet.source.replaceAll(':', ''),
        [ipv4, icmp, datagram].every((each) => each?.checksumIsRight ?? true),
      ]);
    }
    await clock.advance(1000);
    expect(host.stats().reassemblyBytes).toBeLessThanOrEqual(MAX_BYTES);
  }
  expect(new Set(heard.map(({ data }) => toHex(data)))).toEqual(new Set([toHex(payloadOf(20))]));
  expect(Object.keys(dropped())).toEqual(
    expect.arrayContaining(['malformed', 'badChecksum', 'notForUs', 'unsupported', 'fragment']),
  );
  host.close();
  await clock.until(echoing);
});
