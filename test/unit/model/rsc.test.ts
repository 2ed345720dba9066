// Hardware GRO as Linux's selftests define it, seen through our driver.
import { describe, expect, test } from 'vitest';
import { internetSum, ipFrame, numbered, range } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';

const v6 = (last) => [0xfd, ...Array(14).fill(0), last];
const ipv6 = { source: v6(1), destination: v6(2) };
const segment = (n, more = {}, size = 100) =>
  ipFrame({
    protocol: 'tcp',
    payload: numbered(n, 100).subarray(0, size),
    sequence: 100 * n,
    id: n,
    ...more,
  });

/** Changes a byte of the IPv4 header, and mends its checksum. */
function withIpByte(frame, at, value) {
  const edited = Buffer.from(frame)
    .fill(value, 14 + at, 15 + at)
    .fill(0, 24, 26);
  edited.writeUint16BE(0xffff - internetSum(edited.subarray(14, 34)), 24);
  return edited;
}

/** A destination options header, which the TCP checksum does not cover. */
function withExtension(frame, filler) {
  const extension = [6, 0, 1, 4, ...Array(4).fill(filler)];
  const edited = Buffer.from([...frame.subarray(0, 54), ...extension, ...frame.subarray(54)]);
  edited.writeUint16BE(edited.length - 54, 18);
  return edited.fill(60, 20, 21);
}

async function receiver(modelOptions = {}, nicOptions = {}) {
  const parts = await rig({ format: 'dqo-rda', ...modelOptions }, { rsc: true, ...nicOptions });
  const { values } = record(parts.nic.packets$);
  const arrive = (arrivals, ms = 0) => {
    for (const frame of arrivals) parts.model.inject(frame);
    return parts.clock.advance(ms);
  };
  return { ...parts, arrive, packets: values };
}

const flagged = (flags) => (n) => segment(n, n === 2 ? { flags } : {});
const ids = (...list) => list.map((id, n) => segment(n, { id }));

test.each([
  ['equal segments', range(3).map((n) => segment(n)), [3]],
  [
    'a short one, which is the last',
    [segment(0), segment(1, {}, 50), segment(2, { sequence: 150 })],
    [1.5, 1],
  ],
  ['a longer one', [segment(0, {}, 50), segment(1, { sequence: 50 })], [0.5, 1]],
  ['a padded one', [segment(0), Buffer.concat([segment(1, {}, 1), Buffer.alloc(5)])], [1.01]],
  ['bare acknowledgements', [segment(0, {}, 0), segment(0, {}, 0)], [0, 0]],
  ['a push', range(5).map(flagged(0x18)), [3, 2]],
  ...[
    ['SYN', 0x12],
    ['RST', 0x14],
    ['URG', 0x30],
    ['FIN', 0x11],
    ['ECE', 0x50],
  ].map(([name, flags]) => [name, range(5).map(flagged(flags)), [2, 1, 2]]),
  [
    'CWR on two',
    range(5).map((n) => segment(n, { flags: n === 1 || n === 2 ? 0x90 : 0x10 })),
    [1, 2, 2],
  ],
  ['a bad checksum', [segment(0), segment(1).fill(9, -1), segment(2)], [1, 1, 1]],
  ['ECN', [segment(0), withIpByte(segment(1), 1, 2)], [1, 1]],
  ['another TTL', [segment(0), withIpByte(segment(1), 8, 7)], [1, 1]],
  ['a fragment', [segment(0), withIpByte(segment(1), 6, 0x20), segment(1)], [1, 1, 1]],
  ['another VLAN', [segment(0, { vlan: 1 }), segment(1, { vlan: 2 })], [1.04, 1.04]],
  ['a fixed id', ids(8, 8, 8), [3]],
  ['ids that wrap', ids(0xffff, 0, 1), [3]],
  ['ids that stop rising', ids(8, 9, 9), [2, 1]],
  ['ids that start to rise', ids(8, 8, 9), [2, 1]],
  ['ids that jump', ids(8, 10), [1, 1]],
  ['equal IPv6 extensions', range(2).map((n) => withExtension(segment(n, ipv6), 0)), [2.28]],
  ['unequal ones', range(2).map((n) => withExtension(segment(n, ipv6), n)), [1.28, 1.28]],
])('%s', async (_, arrivals, hundreds) => {
  const { arrive, packets } = await receiver();
  await arrive(arrivals);
  expect(packets.map(({ data }) => (data.length - 54) / 100)).toEqual(hundreds);
});

test('interleaved flows merge, and other traffic passes between them', async () => {
  const { arrive, packets } = await receiver();
  const round = (n) => [...range(8).map((sourcePort) => segment(n, { sourcePort })), ipFrame()];
  await arrive(range(3).flatMap(round));
  const payload = Buffer.concat(range(3).map((n) => numbered(n, 100)));
  expect(packets.map(({ data }) => data)).toEqual([
    ...range(3).map(() => ipFrame()),
    ...range(8).map((sourcePort) =>
      ipFrame({ protocol: 'tcp', payload, sourcePort, sequence: 0, id: 0 }),
    ),
  ]);
});

test('with more flows than it can hold, the oldest go first and the rest still merge', async () => {
  const { arrive, packets } = await receiver({ rscWindowMs: 1 });
  const round = (n, flags) => range(40).map((sourcePort) => segment(n, { sourcePort, flags }));
  await arrive([...round(0, 0x10), ...round(1, 0x18)]);
  expect(packets.map(({ data, mss }) => [data[35], mss])).toEqual([
    ...range(8).map((port) => [port, 0]),
    ...range(40).map((port) => [port, port < 8 ? 0 : 100]),
  ]);
});

test('a packet ends at the longest that IP allows', async () => {
  const { arrive, packets } = await receiver({}, { rxBufferSize: 4096 });
  const part = (n, size) => segment(n, { payload: new Uint8Array(size), sequence: 4000 * n });
  await arrive([...range(16).map((n) => part(n, 4000)), part(16, 1495)]);
  await arrive([...range(16).map((n) => part(n, 4000)), part(16, 1496)]);
  expect(packets.map(({ data }) => data.length - 14)).toEqual([65_535, 64_040, 1536]);
});

test('it never holds more than it has buffers for', async () => {
  const { arrive, packets, model } = await receiver({ ringSize: 64, rscWindowMs: 5 });
  const part = (n, sourcePort) =>
    segment(n, { payload: new Uint8Array(1500), sequence: 1500 * n, sourcePort });
  await arrive(
    range(10).flatMap((n) => range(20).map((port) => part(n, port))),
    5,
  );
  const { received, dropped } = model.stats();
  const delivered = packets.reduce((sum, { data }) => sum + (data.length - 54) / 1500, 0);
  expect([delivered, received + dropped.noBuffer, received >= 63]).toEqual([received, 200, true]);
});

describe('with a window', () => {
  test('segments merge across short pauses, and not across a long one', async () => {
    const { arrive, packets } = await receiver({ rscWindowMs: 3 });
    for (const n of range(3)) await arrive([segment(n)], 2);
    expect(packets).toEqual([]);
    await arrive([], 1);
    await arrive([segment(3)], 3);
    expect(packets.map(({ data }) => data.length)).toEqual([354, 154]);
  });

  test('a push does not wait, nor does a segment for ever behind a busy flow', async () => {
    const { arrive, packets } = await receiver({ rscWindowMs: 2 });
    await arrive([segment(0, { sourcePort: 1, flags: 0x18 }), segment(0, { sourcePort: 2 })]);
    expect(packets).toHaveLength(1);
    for (const n of range(21)) await arrive([segment(n, { sourcePort: 3, flags: 0x18 })], 1);
    expect(packets.filter(({ data }) => data[35] === 2)).toHaveLength(1);
  });

  test('a reset delivers what was held', async () => {
    const { arrive, packets, nic, clock } = await receiver({ rscWindowMs: 100 });
    await arrive([segment(0), segment(1)]);
    await clock.until(nic.reset());
    await clock.advance();
    expect(packets.map(({ data }) => data.length)).toEqual([254]);
  });
});
