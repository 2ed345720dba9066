// The driver on devices that differ from the model wherever Linux would not notice.
import { formats, openNic } from 'gvnic';
import { quirks } from 'gvnic/model';
import { describe, expect, test } from 'vitest';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';
import {
  bench,
  eventsOf,
  intercept,
  numbersIn,
  record,
  resetCauses,
  rig,
  spy,
  statusesOf,
} from '../../support/rig.js';

const small = { queues: 2, ringSize: 64, txPages: 64 };
/** A reset by the host then shows in no register. */
const mute = ['reset-bit-on-request-only', 'pfn-reads-zero', 'admin-counter-survives-reset'];
const named = [...quirks.map((quirk) => [quirk, [quirk]]), ['all at once', quirks]];

describe.each([
  ['gqi-qpl', 0],
  ['gqi-rda', 1],
  ['dqo-qpl', 1],
  ['dqo-rda', 1],
])('%s, revision %d', (format, revision) => {
  test.each(named)('%s: traffic flows before and after each kind of reset', async (_, chosen) => {
    const { nic, model, clock } = await rig({ ...small, format, revision, quirks: chosen });
    const received = record(nic.packets$);
    const rule = await clock.until(nic.addFlowRule({ protocol: 'udp', queue: 0 }));
    const resets = [
      () => void nic.reset(),
      () => model.fault({ type: 'request-reset' }),
      () => model.fault({ type: 'silent-reset' }),
    ];
    for (const [round, reset] of resets.entries()) {
      reset();
      // Nothing is sent meanwhile, so no TX timeout can give the reset away.
      await clock.advance(12_000);
      await clock.until(nic.sendAll(frames(5, 3000, 5 * round)));
      await clock.advance();
    }
    expect(numbersIn(received)).toEqual(range(15));
    expect([nic.flowRules[0].id, eventsOf(nic, 'degraded')]).toEqual([rule, []]);
    expect(nic.stats()).toMatchObject({ tx: { sent: 15, invalidCompletions: 0 } });
    // Only an echo of the last one may add to them.
    expect(nic.stats().resets).toBeLessThanOrEqual(chosen.includes('reset-echoes') ? 4 : 3);
  });
});

describe('memory waits for a reset that was asked for', () => {
  test.each([[['reset-bit-survives-start']], [['reset-bit-survives-start', 'pfn-reads-zero']]])(
    'although bit 4 is set: %j',
    async (chosen) => {
      const { nic, model, clock } = await rig({ quirks: chosen });
      model.fault({ type: 'slow-reset', ms: 100 });
      const closed = nic.close();
      await clock.advance(99);
      expect(model.stats().dmaBytes).toBeGreaterThan(0);
      await clock.until(closed);
    },
  );

  test('although the PFN of revision 1 reads 0 already', async () => {
    const { model, open, clock } = bench();
    let hidden = false;
    const device = intercept(model, (bus) => ({
      read32: (bar, offset) => (hidden && offset === 0x10 ? 0 : bus.read32(bar, offset)),
    }));
    const nic = await open({}, device);
    hidden = true;
    model.fault({ type: 'request-reset' });
    await clock.advance(100);
    expect([nic.state, nic.stats().resets, model.violations]).toEqual(['running', 1, []]);
  });

  test('although the device, still starting, shows the last one as confirmed', async () => {
    const { model, open, clock } = bench({ quirks: ['slow-start'] });
    const controller = new AbortController();
    clock.setTimeout(() => controller.abort(), 10);
    await expect(open({ signal: controller.signal })).rejects.toMatchObject({ code: 'aborted' });
    expect([clock.now() >= 300, model.violations]).toEqual([true, []]);
  });
});

describe('a reset by the host', () => {
  test.each([
    ['the PFN', ['reset-bit-on-request-only', 'admin-counter-survives-reset'], 'silent-reset'],
    ['bit 4', ['pfn-reads-zero', 'admin-counter-survives-reset'], 'silent-reset'],
    ['the admin counter', ['reset-bit-on-request-only', 'pfn-reads-zero'], 'silent-reset'],
    ['an unanswered command', mute, 'admin-timeout'],
  ])('is found by %s alone', async (_, chosen, cause) => {
    const { nic, model, clock } = await rig({ quirks: chosen });
    model.fault({ type: 'silent-reset' });
    await clock.advance(3100);
    expect([nic.state, resetCauses(nic)]).toEqual(['running', [cause]]);
  });

  test('costs no request, although it shows only as a timeout', async () => {
    const { nic, model, clock } = await rig({ quirks: mute });
    model.fault({ type: 'silent-reset' });
    expect(await clock.until(nic.addFlowRule({ protocol: 'udp', queue: 0 }))).toBe(0);
    model.fault({ type: 'silent-reset', onCommand: 'createTxQueue' });
    await clock.until(nic.configure({ queues: 2 }));
    model.fault({ type: 'admin-delay', command: 'reportLinkSpeed', count: 2 });
    await expect(clock.until(nic.linkSpeed())).rejects.toMatchObject({ code: 'admin-timeout' });
  });

  test('a healthy device that hides its state is left alone, and its history stays short', async () => {
    const { nic, clock } = await rig({ quirks: [...mute, 'refuses-optional-commands'] });
    const before = eventsOf(nic, 'admin').length;
    await clock.advance(300_000);
    expect([resetCauses(nic), eventsOf(nic, 'admin').length - before]).toEqual([[], 1]);
  });

  test.each([
    [[], 1],
    [['pfn-reads-zero'], 2],
    [['reset-bit-on-request-only'], 2],
    [mute, 2],
  ])('makes no loop on a device whose resets echo: %j', async (chosen, resets) => {
    const { nic, model, clock } = await rig({ quirks: ['reset-echoes', ...chosen] });
    model.fault({ type: 'silent-reset' });
    await clock.advance(120_000);
    expect([nic.state, nic.stats().resets]).toEqual(['running', resets]);
  });
});

describe('a device that was left live', () => {
  /** A driver that dies with its NIC running. */
  async function abandon({ model, clock, state }) {
    let bus;
    let dead = false;
    const device = intercept(model, (own) => {
      bus = own;
      return {
        read32: (bar, at) => (dead ? 0xffffffff : own.read32(bar, at)),
        writeConfig: (...access) => dead || own.writeConfig(...access),
      };
    });
    const nic = await clock.until(openNic(device, { clock }));
    dead = true;
    await clock.advance(1000);
    expect(nic.state).toBe('failed');
    bus.close();
    state.keepsMemory = true;
  }

  test.each([
    [['pfn-reads-zero'], 0],
    [['reset-bit-survives-start'], 0],
    [['reset-needs-bus-mastering'], 5000],
    [['reset-needs-bus-mastering', 'reset-bit-survives-start'], 5000],
  ])('is reset before anything else: %j', async (chosen, ms) => {
    const parts = bench({ quirks: chosen });
    await abandon(parts);
    const from = parts.clock.now();
    const nic = await parts.open();
    expect(resetCauses(nic)).toEqual(['left-live']);
    expect(parts.clock.now() - from - ms).toBeLessThanOrEqual(20);
  });

  test("is known by its bus's leftovers, where no register tells", async () => {
    const parts = bench({ quirks: ['reset-bit-survives-start', 'pfn-reads-zero'] });
    await abandon(parts);
    const nic = await parts.open(
      {},
      intercept(parts.model, () => ({ hasLeftovers: true })),
    );
    expect(resetCauses(nic)).toEqual(['left-live']);
  });
});

test.each([0, 1])('revision %d: a clean device is not reset on opening', async (revision) => {
  const { open, clock } = bench({ revision, quirks: mute });
  for (const _ of range(2)) {
    const nic = await open();
    expect(resetCauses(nic)).toEqual([]);
    await clock.until(nic.close());
  }
});

test("an earlier driver's flow rules are deleted", async () => {
  const { open, model, clock } = bench({ quirks: ['reset-keeps-steering'] });
  const controller = new AbortController();
  const first = await open({ queues: 2, signal: controller.signal });
  await clock.until(first.addFlowRule({ protocol: 'udp', queue: 1 }));
  controller.abort();
  await clock.advance();
  const received = record((await open({ queues: 2, rssTable: [0] })).packets$);
  model.inject(ipFrame());
  await clock.advance();
  expect(received.values).toMatchObject([{ queue: 0 }]);
});

test.each([
  [0, 'requested'],
  [2 ** 32 - 8, 'requested'],
  [2 ** 32 - 8, 'silent-reset'],
  [2 ** 32 - 10, 'silent-reset'],
  [2 ** 32 - 10, 'requested'],
])('a counter that a reset zeroes confirms nothing: from %d, %s', async (counterStart, cause) => {
  const { nic, model, clock } = await rig({
    format: 'gqi-qpl',
    counterStart,
    quirks: ['reset-zeroes-counters'],
  });
  model.fault({ type: 'lose-interrupt', every: 1 });
  const sends = frames(5).map((frame) => nic.send(frame));
  await clock.advance();
  model.fault({ type: 'stall-wire' });
  sends.push(...frames(5).map((frame) => nic.send(frame)));
  await clock.advance();
  if (cause === 'requested') void nic.reset();
  else model.fault({ type: cause });
  expect(statusesOf(await clock.until(Promise.all(sends)))).toEqual(
    range(10).map((n) => (n < 5 && cause === 'requested' ? 'sent' : 'unconfirmed')),
  );
  expect([resetCauses(nic), nic.stats().tx.invalidCompletions]).toEqual([[cause], 0]);
});

test.each(formats)('%s: no good checksum reads as bad, and no bad one as good', async (format) => {
  const { nic, model, clock } = await rig({
    format,
    quirks: ['sum-skips-vlan-tags', 'sums-bad-packets', 'flags-zero-udp-checksum'],
  });
  const received = record(nic.packets$);
  const spoilt = (frame) => frame.fill(7, -1);
  const arrivals = [ipFrame({ vlan: 9 }), ipFrame().fill(0, 40, 42)];
  for (const frame of [...arrivals, spoilt(ipFrame()), spoilt(ipFrame({ vlan: 9 }))])
    model.inject(frame);
  await clock.advance();
  expect(received.values.map(({ checksum }) => checksum)).toEqual(['good', 'good', 'bad', 'bad']);
});

test('a header length means nothing without the split-header bit', async () => {
  const { nic, model, clock } = await rig(
    { format: 'dqo-rda', quirks: ['junk-in-unread-fields'] },
    { headerSplit: true },
  );
  const received = record(nic.packets$);
  const arrivals = [numbered(0), ipFrame(), numbered(1, 5000)];
  for (const frame of arrivals) model.inject(frame);
  await clock.advance();
  expect(received.values.map(({ data, headerLength }) => [data, headerLength])).toEqual([
    [arrivals[0], 0],
    [arrivals[1], 42],
    [arrivals[2], 0],
  ]);
});

test.each(formats)(
  '%s: offloads suit a device that takes only what Linux sends',
  async (format) => {
    const { nic, model, clock } = await rig({
      ...small,
      format,
      quirks: ['linux-values-only', 'trusts-checksum-seed'],
    });
    const wire = record(model.sent$);
    const large = ipFrame({ protocol: 'tcp', payload: new Uint8Array(65_000) });
    // A few frames first, so that the ring has slots that the device has not reported yet.
    const { sent } = await clock.until(
      nic.sendAll([
        ...frames(31),
        { data: large, mss: 1000 },
        { data: ipFrame(), fillChecksums: true },
      ]),
    );
    expect([sent, wire.values.length, resetCauses(nic)]).toEqual([33, 31 + 65 + 1, []]);
    const outcomes = (name) =>
      eventsOf(nic, 'admin').flatMap(({ command, status }) => (command === name ? [status] : []));
    for (const name of ['configureRss', 'reportStats'])
      expect(outcomes(name)).toEqual(['invalidArgument', 'passed']);
  },
);

describe('GQI-QPL rings stop at 2048', () => {
  test.each([
    [{}, { txRingSize: 4096, rxRingSize: 4096 }],
    [{ format: ['gqi-qpl', 'dqo-rda'] }, { format: 'gqi-qpl', txRingSize: 4096, rxRingSize: 4096 }],
    [{ ringSize: 4096 }, {}],
  ])('on the device %j, asked for %j', async (device, options) => {
    const { nic } = await rig({ format: 'gqi-qpl', ...device }, options);
    expect(nic.info).toMatchObject({ txRingSize: 2048, rxRingSize: 2048 });
    expect(nic.capabilities.rxRingSizes).toEqual({ min: 64, max: 2048 });
  });

  test('unless the device has no other size, and other formats go on', async () => {
    const fixed = await rig({ format: 'gqi-qpl', ringSize: 4096, features: [] });
    const raw = await rig({ format: 'gqi-rda' }, { rxRingSize: 4096 });
    expect([fixed.nic.info.rxRingSize, raw.nic.info.rxRingSize]).toEqual([4096, 4096]);
  });
});

test('the version is written once, as Linux does', async () => {
  const { model, open, clock } = bench();
  const { device, writes } = spy(model);
  await clock.until((await open({}, device)).reset());
  const text = writes.filter(({ offset, bar }) => bar === 0 && offset === 0x1f);
  expect(String.fromCharCode(...text.map(({ value }) => value))).toMatch(/^gvnic-[\d.]+\n$/);
});
