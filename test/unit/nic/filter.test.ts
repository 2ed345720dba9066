import { formats, mapAsync } from 'gvnic';
import { compileFilter } from 'gvnic/packet';
import { scenario } from 'gvnic/testing';
import { NEVER, firstValueFrom } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { lowBit, noLibpcap } from '../../support/filters.js';
import { ipFrame, numbered, numberOf, range } from '../../support/frames.js';
import { bench, numbersIn, pour, record, resetCauses, rig } from '../../support/rig.js';

/** Of numbered frames. */
const [EVEN, ODD] = [lowBit(16, 0), lowBit(16, 1)];
const isEven = (number) => number % 2 === 0;
const dropsOf = (nic) => Object.values(nic.stats().rx.dropped).reduce((sum, count) => sum + count);

describe.each(formats)('%s', (format) => {
  const options = { format, wire: 'none', ringSize: 256 };

  test('packets and bursts get only what matches, in one buffer or several, over many laps', async () => {
    const { nic, model, clock } = await rig(options, { filter: EVEN });
    const packets = record(nic.packets$);
    const inBursts = [];
    nic.rx[0].bursts$.subscribe((burst) => {
      expect(burst.count).toBeGreaterThan(0);
      inBursts.push(...range(burst.count).map((index) => numberOf(burst.packet(index).data)));
    });
    const lengthOf = (number) => [64, 5000, 100][number % 3];
    for (const number of range(3000)) {
      model.inject(numbered(number, lengthOf(number)));
      if (number % 23 < 2) await clock.advance();
    }
    await clock.advance();
    const wanted = range(3000).filter(isEven);
    expect([numbersIn(packets), inBursts, dropsOf(nic)]).toEqual([wanted, wanted, 0]);
    expect(nic.stats().queues[0].rx).toMatchObject({
      packets: 1500,
      filtered: 1500,
      bytes: wanted.reduce((sum, number) => sum + lengthOf(number), 0),
    });
  });

  test('what the device said of a packet stays with it', async () => {
    const arrivals = range(20).map((id) =>
      ipFrame({ id, sourcePort: id, protocol: id % 3 ? 'udp' : 'tcp' }),
    );
    const receive = async (filter) => {
      const { nic, model, clock } = await rig(options, { filter });
      const { values } = record(nic.packets$);
      for (const frame of arrivals) model.inject(frame);
      await clock.advance();
      return values;
    };
    const odd = (await receive(undefined)).filter((_, id) => !isEven(id));
    expect(new Set(odd.map(({ hash }) => hash)).size).toBe(10);
    expect(await receive(lowBit(19, 1))).toEqual(odd);
  });

  test('it changes with no reset, and lasts through one', async () => {
    const parts = await rig(options);
    const { nic, clock } = parts;
    const packets = record(nic.packets$);
    const after = async (change) => {
      await clock.until(change);
      await pour(parts, 4);
      return numbersIn({ values: packets.values.splice(0) });
    };
    expect(nic.info).not.toHaveProperty('filter');
    expect(await after(nic.configure({ filter: EVEN }))).toEqual([0, 2]);
    expect(await after(nic.configure({ filter: compileFilter(ODD) }))).toEqual([1, 3]);
    expect([resetCauses(nic), structuredClone(nic.info).filter]).toEqual([[], ODD]);
    expect(await after(nic.reset())).toEqual([1, 3]);
    expect(await after(nic.configure({ queues: 2 }))).toEqual([1, 3]);
    expect(await after(nic.configure({ queues: 1, filter: EVEN }))).toEqual([0, 2]);
    expect(await after(nic.configure({ filter: undefined }))).toEqual([0, 1, 2, 3]);
    expect([nic.stats().rx.filtered, nic.info.filter]).toEqual([10, undefined]);
  });

  test('packets that a reset or a close finds in the ring are filtered too', async () => {
    const parts = await rig({ ...options, ringSize: 1024 }, { filter: EVEN });
    const { nic, clock } = parts;
    nic.packets$.pipe(mapAsync(() => firstValueFrom(NEVER), { limit: 1 })).subscribe();
    await pour(parts, 600);
    expect(nic.stats().rx.filtered).toBeLessThan(300);
    await clock.until(nic.reset());
    await clock.until(nic.close());
    const { filtered, packets } = nic.stats().rx;
    expect([filtered, packets + dropsOf(nic)]).toEqual([300, 300]);
  });

  test('a retained burst keeps no buffer of a rejected packet', async () => {
    const { nic, model, clock } = await rig(options, { filter: EVEN });
    const kept = [];
    nic.rx[0].bursts$.subscribe((burst) => kept.push(burst) && burst.retain());
    for (const round of range(60)) {
      for (const number of range(30)) model.inject(numbered(number === 9 ? 2 * round : 1));
      await clock.advance();
    }
    expect(kept.map((burst) => numberOf(burst.packet(0).data))).toEqual(range(120).filter(isEven));
  });

  test('a burst tests its packets where they lie, and forwards those that match', async () => {
    const { nic, model, clock } = await rig(options, { filter: lowBit(15, 0) });
    const wire = record(model.sent$);
    const odd = compileFilter(ODD);
    nic.rx[0].bursts$.subscribe((received) =>
      nic.tx[0].sendBurst((burst) => {
        for (const index of range(received.count))
          if (received.matches(index, odd)) burst.forward(received, index);
      }),
    );
    for (const number of range(10)) {
      model.inject(numbered(256 + number));
      model.inject(numbered(number, number % 3 ? 64 : 5000));
    }
    await clock.advance();
    expect(numbersIn(wire)).toEqual([1, 3, 5, 7, 9]);
  });
});

test('a burst takes only a compiled filter, and only while it is valid', async () => {
  const parts = await rig();
  let burst, release;
  parts.nic.rx[0].bursts$.subscribe((received) => (release = (burst = received).retain()));
  await pour(parts, 1);
  expect(() => burst.matches(0, 'udp')).toThrow(/must be what compileFilter returns/);
  release();
  expect(() => burst.matches(0, compileFilter(ODD))).toThrow(/gone back to the device/);
});

test('a change that is refused leaves the old filter in force', async () => {
  const parts = await rig({}, { filter: EVEN });
  const { nic, model, clock } = parts;
  const packets = record(nic.packets$);
  const refuse = (changes, code) =>
    expect(clock.until(nic.configure(changes))).rejects.toMatchObject({ code });
  await refuse({ filter: [] }, 'invalid-option');
  await refuse({ filter: ODD, mtu: 1 }, 'invalid-option');
  model.fault({ type: 'admin-error', command: 'createRxQueue' });
  await refuse({ filter: ODD, queues: 2 }, 'admin-refused');
  await pour(parts, 4);
  expect([numbersIn(packets), nic.info.filter]).toEqual([[0, 2], EVEN]);
});

test('a wrong filter is refused before the device is touched', async () => {
  const device = { connect: () => expect.unreachable() };
  await expect(bench().open({ filter: 53 }, device)).rejects.toThrow(/A filter must be/);
});

test('a run whose packets were all rejected is not part of a reset loop', async () => {
  const { nic, model, clock } = await rig({}, { filter: ODD });
  for (const _ of range(30)) {
    model.inject(numbered(0));
    await clock.advance();
    model.fault({ type: 'request-reset' });
    await clock.advance(10);
  }
  expect(nic.stats()).toMatchObject({ resets: 30, rx: { filtered: 30 } });
  expect(nic.state).toBe('running');
});

test('a scenario does not take rejected packets for lost ones', async () => {
  let stats;
  await scenario({ nic: { filter: EVEN } }, async ({ nic }) => {
    await nic.sendAll(range(10).map((number) => numbered(number)));
    await nic.reset();
    stats = nic.stats();
  });
  expect(stats.rx.filtered).toBe(5);
});

test.skipIf(noLibpcap)('it may be an expression (needs libpcap)', async () => {
  const { nic, clock } = await rig({}, { filter: 'udp port 53' });
  const packets = record(nic.packets$);
  const frames = [ipFrame(), ipFrame({ sourcePort: 53 })];
  await expect(nic.configure({ filter: 'udp port' })).rejects.toThrow(/syntax error/);
  await clock.until(nic.sendAll(frames));
  await clock.advance();
  expect(packets.values.map(({ data }) => data)).toEqual([frames[1]]);
});
