// An optional feature that stops working costs neither the NIC nor a wrong value.
import { mapAsync } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';
import { bench, eventsOf, intercept, memoryAt, record, rig } from '../../support/rig.js';

const lost = (nic) => eventsOf(nic, 'degraded').map(({ feature }) => feature);
const carries = async ({ nic, clock }) => (await clock.until(nic.send(numbered(0)))).status;
const rule = (port) => ({ protocol: 'udp', destinationPort: port, queue: 1 });

describe.each(['admin-error', 'admin-delay'])('after a reset, an %s for good', (type) => {
  const refusalIsTolerated = (feature) => (type === 'admin-error' ? [] : [feature]);

  test.each([
    ['setDriverParameter', refusalIsTolerated('mtu')],
    ['reportStats', refusalIsTolerated('statistics')],
    ['reportNicTimestamp', refusalIsTolerated('timestamps')],
    ['queryFlowRules', refusalIsTolerated('flowRules')],
    ['configureRss', ['rss']],
    ['extended', ['flowRules']],
  ])('in %s', async (command, features) => {
    const parts = await rig({}, { queues: 2, timestamps: true, rssTable: [1] });
    const { nic, model, clock } = parts;
    await clock.until(nic.addFlowRule(rule(1)));
    model.fault({ type, command, every: 1 });
    await clock.until(nic.reset());
    expect([await carries(parts), lost(nic)]).toEqual(['sent', features]);
    expect([nic.flowRules.length, nic.info.rssTable.length]).toEqual([
      features.includes('flowRules') ? 0 : 1,
      features.includes('rss') ? 0 : 128,
    ]);
    model.fault({ type: 'clear' });
  });
});

test('the rules that the device still takes are kept, and the event says why the rest are not', async () => {
  const { nic, model, clock } = await rig({}, { queues: 2, retries: 0 });
  for (const port of range(5)) await clock.until(nic.addFlowRule(rule(port)));
  model.fault({
    type: 'admin-error',
    command: 'extended',
    status: 'resourceExhausted',
    every: 4,
    count: 1,
  });
  await clock.until(nic.reset());
  expect(nic.flowRules.map(({ id }) => id)).toEqual([0, 1, 2]);
  expect(eventsOf(nic, 'degraded')[0].message).toMatch(/resourceExhausted.*without flowRules/);
});

test.each([
  ['pulse', { command: 'reportLinkSpeed', every: 1 }, { quirks: ['pfn-reads-zero'] }, {}],
  ['timestamps', { command: 'reportNicTimestamp', every: 2 }, {}, { timestamps: true }],
])(
  '%s: a routine command that keeps hanging is given up',
  async (feature, fault, device, options) => {
    const parts = await rig(device, options);
    parts.model.fault({ type: 'admin-delay', ...fault });
    await parts.clock.advance(300_000);
    expect([await carries(parts), lost(parts.nic), parts.nic.stats().resets]).toEqual([
      'sent',
      [feature],
      4,
    ]);
  },
);

test.each(['extended', 'queryFlowRules'])(
  'rules that were given up over %s, and outlive resets, make way for new ones',
  async (command) => {
    const { nic, model, clock } = await rig({ quirks: ['reset-keeps-steering'] }, { queues: 2 });
    await clock.until(nic.addFlowRule(rule(1)));
    model.fault({ type: 'admin-delay', command, every: 1 });
    await clock.until(nic.reset());
    model.fault({ type: 'clear' });
    expect([nic.flowRules, await clock.until(nic.addFlowRule(rule(2)))]).toEqual([[], 0]);
  },
);

test('RSS that was given up is not sent with another setting', async () => {
  const { nic, model, clock } = await rig({}, { retries: 0 });
  model.fault({ type: 'admin-delay', command: 'configureRss', every: 1 });
  await clock.until(nic.reset());
  await clock.until(nic.configure({ rxModerationUs: 20 }));
  expect([nic.info.rxModerationUs, nic.info.rssTable, nic.stats().resets]).toEqual([20, [], 2]);
});

test('what was lost can be asked for again', async () => {
  const { nic, model, clock } = await rig({}, { queues: 2, retries: 0, rssTable: [1] });
  model.fault({ type: 'admin-error', command: 'configureRss' });
  await clock.until(nic.reset());
  await clock.until(nic.configure({ rssTable: [1] }));
  await clock.until(nic.reset());
  const received = record(nic.packets$);
  for (const sourcePort of range(8)) model.inject(ipFrame({ sourcePort }));
  await clock.advance();
  expect([lost(nic), received.values.map(({ queue }) => queue)]).toEqual([
    ['rss'],
    Array(8).fill(1),
  ]);
});

test('RSS that the application chose is never given up while it can still be refused', async () => {
  const { model, open, clock } = bench();
  model.fault({ type: 'admin-error', command: 'configureRss', every: 1 });
  await expect(open({ rssTable: [0] })).rejects.toMatchObject({ code: 'admin-refused' });
  const nic = await open();
  expect([nic.info.rssKey.length, nic.info.rssTable]).toEqual([0, []]);
  await expect(clock.until(nic.configure({ rssTable: [0] }))).rejects.toThrow(/configureRss/);
});

test('features that are no longer offered after a reset are turned off', async () => {
  const { model, open, clock } = bench({ format: 'dqo-rda' });
  const blocks = [];
  let [offersNothing, page] = [false, 0];
  const device = intercept(model, (bus) => ({
    allocate: (count) => blocks[blocks.push(bus.allocate(count)) - 1],
    write(bar, offset, width, value) {
      bus.write(bar, offset, width, value);
      if (!offersNothing || bar !== 0 || offset !== 0x14 || value >>> 24 !== 2) return;
      // The second command describes the device, and the format's features start at byte 48.
      page = Buffer.from(Uint32Array.of(bus.read32(0, 0x10)).buffer).readUint32BE() * 4096;
      const address = Number(Buffer.from(memoryAt(blocks, page + 72, 8)).readBigUint64BE());
      memoryAt(blocks, address + 48, 4).fill(0);
    },
  }));
  const settings = { timestamps: true, headerSplit: true, rxRingSize: 256, rsc: true };
  const nic = await open(settings, device);
  offersNothing = true;
  await clock.until(nic.reset());
  expect(lost(nic)).toEqual(['rxRingSize', 'headerSplit', 'timestamps']);
  expect(nic.info).toMatchObject({ timestamps: false, rxRingSize: 1024, rsc: true });
  expect(await carries({ nic, clock })).toBe('sent');
});

test.each([
  ['flow rules', {}, 300],
  ['page lists', { queues: 32 }, 0],
])('restoring %s takes the time that their number needs', async (_, options, rules) => {
  const { nic, model, clock } = await rig(
    { format: 'gqi-qpl', queues: 32, ringSize: 64, txPages: 4 },
    { queues: 2, retries: 0, ...options },
  );
  for (const port of range(rules)) await clock.until(nic.addFlowRule(rule(port)));
  for (const command of ['extended', 'registerPageList'])
    model.fault({ type: 'admin-delay', command, ms: 400, every: 1 });
  await clock.until(nic.reset());
  model.fault({ type: 'clear' });
  expect([clock.now() > 20_000, nic.stats().resets, nic.flowRules.length]).toEqual([
    true,
    1,
    rules,
  ]);
});

describe('a timestamp is right, or absent', () => {
  const inMs = ({ timestamp }) => (timestamp === undefined ? undefined : Number(timestamp) / 1e6);

  test('while the clock cannot be read, and once it can again', async () => {
    const { nic, model, clock } = await rig({}, { timestamps: true });
    const received = record(nic.packets$);
    model.fault({ type: 'admin-error', command: 'reportNicTimestamp', every: 1 });
    for (const ms of [1900, 200, 8000, 'clear']) {
      if (ms === 'clear') model.fault({ type: ms });
      await clock.advance(ms === 'clear' ? 250 : ms);
      model.inject(numbered(0));
      await clock.advance();
    }
    expect(received.values.map(inMs)).toEqual([1900, undefined, undefined, 10_350]);
    const reads = eventsOf(nic, 'admin').filter(({ command }) => command === 'reportNicTimestamp');
    expect(reads.map(({ status }) => status)).toEqual(['internal', 'passed']);
  });

  test.each([1000, 3000, 9000])('for packets that lay in the ring for %d ms', async (heldMs) => {
    const { nic, model, clock } = await rig({}, { timestamps: true });
    const stamps = [];
    const pause = (ms) => new Promise((resolve) => clock.setTimeout(resolve, ms));
    const take = (packet) => (stamps.push(inMs(packet)) === 1 ? pause(heldMs) : Promise.resolve());
    nic.packets$.pipe(mapAsync(take, { limit: 1 })).subscribe();
    for (const frame of frames(2)) model.inject(frame);
    await clock.advance(10);
    // Fewer than the device writes back at once, and then more.
    for (const frame of frames(heldMs === 9000 ? 3 : 6)) model.inject(frame);
    await clock.advance(heldMs + 300);
    model.inject(numbered(0));
    await clock.advance();
    expect(new Set(stamps.slice(2, -1))).toEqual(new Set([heldMs < 2000 ? 10 : undefined]));
    expect(stamps.at(-1)).toBe(heldMs + 310);
  });
});
