import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, fromHex, ipFrame, numbered, numberOf, range } from '../../support/frames.js';
import { dqoFormats, numbersIn, record, resetCauses, rig } from '../../support/rig.js';

async function steered(format, options = {}) {
  const parts = await rig({ format, ringSize: 256 }, { queues: 4, ...options });
  const received = record(parts.nic.packets$);
  const land = async (fields) => {
    received.values = [];
    parts.model.inject(ipFrame(fields));
    await parts.clock.advance();
    return received.values[0];
  };
  return { ...parts, land, until: (promise) => parts.clock.until(promise) };
}

describe.each(formats)('%s', (format) => {
  test('an RSS key and table apply with no restart, and come back after a reset', async () => {
    const { nic, land, until } = await steered(format);
    const rssKey = Uint8Array.of(0x80, ...new Uint8Array(39));
    await until(nic.configure({ rssKey, rssTable: [3] }));
    rssKey.fill(0);
    expect([await land({ source: [128, 0, 0, 0] }), resetCauses(nic)]).toMatchObject([
      { queue: 3, hash: 2 ** 31 },
      [],
    ]);
    await until(nic.reset());
    expect(await land({ source: [128, 0, 0, 0] })).toMatchObject({ queue: 3, hash: 2 ** 31 });
    await until(nic.configure({ rssTable: undefined }));
    expect(nic.info.rssTable.slice(0, 5)).toEqual([0, 1, 2, 3, 0]);
  });

  test('flow rules are added, listed and deleted, and come back after a reset', async () => {
    const { nic, land, until } = await steered(format, { rssTable: [0] });
    const ids = await until(
      Promise.all([
        nic.addFlowRule({ protocol: 'udp', destinationPort: 53, queue: 2 }),
        nic.addFlowRule({ protocol: 'tcp', source: 'fd00::1', queue: 3, id: 7 }),
        nic.addFlowRule({ protocol: 'tcp', destination: '10.0.0.2', sourcePort: 1000, queue: 1 }),
      ]),
    );
    const v6 = [...fromHex('fd00'.padEnd(31, '0') + '1')];
    const queues = async () => {
      const seen = [];
      for (const fields of [
        { destinationPort: 53 },
        { protocol: 'tcp', source: v6, destination: v6 },
        { protocol: 'tcp' },
        { protocol: 'tcp', sourcePort: 9 },
      ]) {
        seen.push((await land(fields)).queue);
      }
      return seen;
    };
    expect([ids, await queues()]).toEqual([
      [0, 7, 1],
      [2, 3, 1, 0],
    ]);
    await until(nic.deleteFlowRule(0));
    await until(nic.reset());
    expect([nic.flowRules.map(({ id }) => id), await queues()]).toEqual([
      [1, 7],
      [0, 3, 1, 0],
    ]);
  });

  test('queues, rings and MTU change mid-traffic: nothing is lost, and each flow stays in order', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 128 }, { queues: 2 });
    const [wire, received] = [record(model.sent$), record(nic.packets$)];
    const changes = {
      500: { queues: 4, rxRingSize: 512 },
      1200: { queues: 3, txRingSize: 64, mtu: 1400 },
      1900: { queues: 1 },
    };
    const pending = [];
    function* traffic() {
      for (const n of range(3000)) {
        if (changes[n]) pending.push(nic.configure(changes[n]));
        yield ipFrame({ sourcePort: n % 16, payload: numbered(n) });
      }
    }
    expect(await clock.until(nic.sendAll(traffic()))).toMatchObject({ sent: 3000 });
    await clock.until(Promise.all(pending));
    await clock.advance();
    const numbers = wire.values.map((frame) => numberOf(frame.subarray(42)));
    for (const flow of range(16))
      expect(numbers.filter((n) => n % 16 === flow)).toEqual(
        range(3000).filter((n) => n % 16 === flow),
      );
    expect([received.values.length, nic.rx.length, resetCauses(nic)]).toEqual([
      3000,
      1,
      ['reconfigure', 'reconfigure', 'reconfigure'],
    ]);
    expect(nic.info).toMatchObject({ queues: 1, rxRingSize: 512, txRingSize: 64, mtu: 1400 });
  });

  test.each([
    ['the driver', {}, { mtu: 99_999 }, 'invalid-option'],
    ['the device', {}, { queues: 2 }, 'admin-refused'],
    ['the host', { dmaLimit: 2 ** 24 }, { queues: 8 }, 'out-of-memory'],
  ])(
    'a change that %s refuses leaves the old settings working',
    async (_, device, change, code) => {
      const { nic, model, clock } = await rig({ format, ...device }, { retries: 0 });
      const [before, received] = [nic.info, record(nic.packets$)];
      model.fault({
        type: 'admin-error',
        command: code === 'admin-refused' ? 'createRxQueue' : 'queryRss',
        status: 'resourceExhausted',
      });
      await expect(clock.until(nic.configure(change))).rejects.toMatchObject({ code });
      await clock.until(nic.reset());
      await clock.until(nic.send(numbered(1)));
      await clock.advance();
      expect([nic.info, numbersIn(received)]).toEqual([before, [1]]);
    },
  );

  test("the device's drops show in the statistics and their stream, and add up across resets", async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 }, { mtu: 1500 });
    const samples = record(nic.watchStats(1500));
    for (const _ of range(2)) {
      for (const frame of [numbered(0, 2000), ...frames(100)]) model.inject(frame);
      await clock.advance(1500);
      await clock.until(nic.reset());
    }
    await clock.until(nic.close());
    await clock.advance();
    expect(samples.values.map(({ device }) => device.rxOversizeDrops)).toEqual([0, 1, 2]);
    expect([nic.stats().device.rxNoBufferDrops, samples.completed, clock.pending]).toEqual([
      model.stats().dropped.noBuffer,
      true,
      0,
    ]);
  });
});

test.each(dqoFormats)(
  '%s: moderation spaces interrupts, and comes back after a reset',
  async (format) => {
    const { nic, model, clock } = await rig({ format });
    await clock.until(nic.configure({ rxModerationUs: 5000 }));
    for (const _ of range(2)) {
      const times = new Set();
      const subscription = nic.packets$.subscribe(() => times.add(clock.now()));
      for (const frame of frames(40)) {
        model.inject(frame);
        await clock.advance(1);
      }
      subscription.unsubscribe();
      expect(times.size).toBeGreaterThanOrEqual(8);
      expect(times.size).toBeLessThanOrEqual(10);
      await clock.until(nic.reset());
    }
  },
);

test('a stalled wire delays a change by a moment only, and frames too long for the new MTU are cancelled', async () => {
  const { nic, model, clock } = await rig({ format: 'gqi-qpl', ringSize: 64 });
  model.fault({ type: 'stall-wire' });
  const sends = frames(65, 3000).map((frame) => nic.send(frame));
  await clock.advance();
  await clock.until(nic.configure({ mtu: 1500 }));
  expect(clock.now()).toBe(250);
  expect((await clock.until(Promise.all(sends))).slice(-2)).toEqual([
    { status: 'unconfirmed' },
    { status: 'cancelled', reason: 'too-long' },
  ]);
});

test('a stream to a queue that goes away moves to another, still under pressure', async () => {
  const { nic, model, clock } = await rig({ ringSize: 64, wire: 'none' }, { queues: 2 });
  const wire = record(model.sent$);
  model.fault({ type: 'stall-wire' });
  const done = nic.tx[1].sendAll(frames(3000));
  await clock.until(nic.configure({ queues: 1 }));
  await clock.advance();
  expect(nic.stats().tx.waiting).toBeLessThanOrEqual(256);
  model.fault({ type: 'resume-wire' });
  const { unconfirmed } = await clock.until(done);
  expect(numbersIn(wire)).toEqual(range(3000 - unconfirmed, unconfirmed));
});

describe('a command while running', () => {
  const rule = { protocol: 'udp', queue: 1 };

  test.each(
    formats.flatMap((format) =>
      [
        [{ type: 'admin-error', status: 'resourceExhausted' }, 'admin-refused', []],
        [{ type: 'admin-error', status: 'deadlineExceeded' }, 'admin-refused', ['admin-timeout']],
        [{ type: 'admin-delay' }, 'admin-timeout', ['admin-timeout']],
      ].map((row) => [format, ...row]),
    ),
  )(
    'in %s that meets %j is a named error, with a reset only where one is needed',
    async (format, fault, code, resets) => {
      const { nic, model, until, clock } = await steered(format);
      model.fault(fault);
      await expect(until(nic.addFlowRule(rule))).rejects.toMatchObject({ code });
      await clock.advance();
      expect([resetCauses(nic), nic.flowRules, await until(nic.linkSpeed())]).toEqual([
        resets,
        [],
        100_000,
      ]);
    },
  );

  test('that a reset cuts short runs again after it, and one after close is refused', async () => {
    const { nic, model, until, clock, land } = await steered('dqo-rda', { rssTable: [0] });
    model.fault({ type: 'admin-delay', ms: 10 });
    const added = nic.addFlowRule(rule);
    await clock.advance(5);
    await until(Promise.all([added, nic.reset()]));
    expect((await land({})).queue).toBe(1);
    await until(nic.close());
    await expect(nic.configure({ mtu: 1500 })).rejects.toMatchObject({ code: 'closed' });
  });

  test.each([
    [(nic) => nic.addFlowRule({ ...rule, queue: 4 }), /queue must be .* 0 to 3/],
    [
      (nic) => nic.addFlowRule({ ...rule, source: '10.0.0' }),
      /source must be an IPv4 or IPv6 address/,
    ],
    [
      (nic) => nic.addFlowRule({ ...rule, source: '::1', destination: '1.2.3.4' }),
      /must all be IPv6/,
    ],
    [(nic) => nic.addFlowRule({ ...rule, spi: 5 }), /no option 'spi'/],
    [(nic) => nic.addFlowRule({ ...rule, id: 0 }), /rule 0 exists/],
    [(nic) => nic.deleteFlowRule(9), /no flow rule 9/],
    [(nic) => nic.configure({ queues: 1 }), /Flow rule 0 uses queue 1. Delete it first/],
    [(nic) => nic.configure({ rssTable: [4] }), /rssTable must be .* 0 to 3/],
    [(nic) => nic.configure({ rssKey: new Uint8Array(4) }), /40 bytes/],
    [(nic) => nic.configure({ format: 'gqi-qpl' }), /no option 'format'/],
  ])('with bad input names the way out (%#)', async (act, message) => {
    const { nic, until } = await steered('dqo-rda');
    await until(nic.addFlowRule(rule));
    await expect(until(act(nic))).rejects.toThrow(message);
  });

  test('for a feature that the device lacks is refused', async () => {
    const { nic } = await rig({ features: [] });
    expect(nic.capabilities).toMatchObject({
      maxFlowRules: 0,
      timestamps: false,
      rxRingSizes: { min: 1024, max: 1024 },
    });
    await expect(nic.addFlowRule({ protocol: 'udp', queue: 0 })).rejects.toMatchObject({
      code: 'unsupported',
    });
  });
});
