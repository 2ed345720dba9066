import fc from 'fast-check';
import { rssHash, rssQueue } from 'gvnic/packet';
import { expect, test } from 'vitest';
import { fromHex, ipFrame, numbered, range } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';

const rssKey = fromHex(
  '6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa',
);

test.each([
  ['66.9.149.187', 2794, '161.142.100.80', 1766, 0x323e8fc2, 0x51ccc178],
  ['199.92.111.2', 14230, '65.69.140.83', 4739, 0xd718262a, 0xc626b0ea],
  ['3ffe:2501:200:1fff::7', 2794, '3ffe:2501:200:3::1', 1766, 0x2cc18cd5, 0x40207d3d],
])(
  "%s has the hashes of Microsoft's verification suite",
  (ip, port, toIp, toPort, alone, withPorts) => {
    const flow = { from: { ip, port }, to: { ip: toIp, port: toPort } };
    expect([
      rssHash(flow, { rssKey }),
      rssHash(flow, { rssKey, rssFields: 'addresses' }),
      rssHash({ from: { ip }, to: { ip: toIp } }, { rssKey }),
    ]).toEqual([withPorts, alone, alone]);
  },
);

const bytes = (length) => fc.array(fc.nat(255), { minLength: length, maxLength: length });
const flows = fc.sample(
  fc.constantFrom(4, 16).chain((length) =>
    fc.record({
      protocol: fc.constantFrom('tcp', 'udp'),
      source: bytes(length),
      destination: bytes(length),
      sourcePort: fc.nat(0xffff),
      destinationPort: fc.nat(0xffff),
    }),
  ),
  { seed: 29, numRuns: 60 },
);

async function queuesOf(settings, frames) {
  const { nic, model, clock } = await rig({ wire: 'none', queues: 4 }, { queues: 4 });
  await nic.configure(settings);
  await nic.reset();
  const { values } = record(nic.packets$);
  for (const frame of frames) {
    model.inject(frame);
    await clock.advance();
  }
  expect(values.map(({ queue }) => queue)).toEqual(
    values.map((packet) => rssQueue(packet, nic.info)),
  );
  return values.map(({ queue }) => queue);
}

test.each([{}, { rssTable: [3, 1, 1] }, { rssFields: 'addresses' }])(
  'rssQueue says where the device puts a frame, with %j',
  async (settings) => {
    const queues = await queuesOf(settings, [numbered(0), ...flows.map((flow) => ipFrame(flow))]);
    expect([queues.length, new Set(queues).size]).toEqual([61, settings.rssTable ? 2 : 4]);
  },
);

test('with a symmetric key, both directions of a flow share a queue, and flows still spread', async () => {
  const replies = flows.map((flow) => ({
    ...flow,
    source: flow.destination,
    destination: flow.source,
    sourcePort: flow.destinationPort,
    destinationPort: flow.sourcePort,
  }));
  const frames = [...flows, ...replies].map((flow) => ipFrame(flow));
  const [symmetric, usual] = [
    await queuesOf({ rssKey: 'symmetric' }, frames),
    await queuesOf({}, frames),
  ];
  expect([symmetric.slice(0, 60), new Set(symmetric).size]).toEqual([symmetric.slice(60), 4]);
  expect(usual.slice(0, 60)).not.toEqual(usual.slice(60));
});

test('with rssFields of addresses, ports make no difference', async () => {
  const frames = range(30, 1000).map((sourcePort) => ipFrame({ sourcePort }));
  expect(new Set(await queuesOf({ rssFields: 'addresses' }, frames)).size).toBe(1);
});

test('bad input is refused by name', async () => {
  const from = { ip: '10.0.0.1', port: 1 };
  expect(() => rssHash({ from, to: { ip: '::1', port: 1 } }, { rssKey })).toThrow(/both be IPv4/);
  expect(() => rssHash({ from, to: { ip: '10.0.0.2' } }, { rssKey })).toThrow(/to.port/);
  expect(() => rssQueue(ipFrame(), undefined)).toThrow(/NIC's info/);
  expect(() => rssQueue(ipFrame(), { rssKey: new Uint8Array(), rssTable: [] })).toThrow(/refused/);
  const { nic } = await rig();
  await expect(nic.configure({ rssFields: 'ports' })).rejects.toThrow(/addresses-and-ports/);
  await expect(nic.configure({ rssKey: 'mirror' })).rejects.toThrow(/'symmetric'/);
});
