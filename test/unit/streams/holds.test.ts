// Who is held, who is not, and what is said of a hold that goes nowhere.
import { formats, fromIterable, mapAsync } from 'gvnic';
import { explain } from 'gvnic/trace';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';
import { rxState, stuck, stuckConsumers, threeNics } from '../../support/consumers.js';
import { frames, numbered, range } from '../../support/frames.js';
import { eventsOf, pour, record, rig } from '../../support/rig.js';
import { schedulerOn } from '../../support/scheduler.js';

describe('values that are new objects, and arrive after a timer', () => {
  const late = (scheduler) =>
    rx.pipe(
      rx.map(({ data }) => data.length),
      rx.delay(1, scheduler),
    );

  test.each([
    ['a plain subscription', (nic) => nic.packets$],
    ['one made again', (nic) => nic.state$.pipe(rx.switchMap(() => nic.packets$))],
    ['the first through share', (nic) => nic.packets$.pipe(rx.share())],
  ])('hold %s, and not a quiet notifier', async (_, subscribe) => {
    const { a, b, clock, scheduler } = await threeNics();
    const notifier$ = b.nic.packets$.pipe(rx.skip(3));
    const log = record(
      subscribe(a.nic).pipe(late(scheduler), rx.takeUntil(notifier$), stuck({ limit: 10 })),
    );
    await clock.until(a.nic.reset());
    await pour(a, 3000, { gapMs: 1 });
    await pour(b, 3);
    expect([rxState(a.nic), rxState(b.nic), log.error]).toEqual([
      'backpressured',
      'flowing',
      undefined,
    ]);
    expect(a.nic.stats().rx.packets).toBeLessThan(200);
  });

  test('do not excuse a flood from a source that cannot pause', async () => {
    const { nic, ...parts } = await rig({ wire: 'none' });
    const flood = new rx.Subject();
    const log = record(rx.merge(flood, nic.packets$).pipe(stuck({ limit: 10 })));
    await pour(parts, 5);
    for (const n of range(20)) flood.next(n);
    expect(log.error).toMatchObject({ code: 'overflow' });
  });
});

test.each([
  ['at once', rx.identity],
  ['after a promise', rx.observeOn(rx.asapScheduler)],
])('a NIC whose packets only stop a stream out of it is not held by it, %s', async (_, middle) => {
  const { nic, clock } = await rig();
  const last$ = nic.packets$.pipe(rx.skip(7999));
  const send = (source$) => nic.sendAll(source$.pipe(middle, rx.takeUntil(last$)));
  const both = Promise.all(range(2).map(() => send(fromIterable(frames(6000)))));
  const [first, second] = await clock.until(both, 1000);
  expect(first.sent + second.sent).toBeGreaterThanOrEqual(8000);
});

test('both sides of zip are held, since its values have their packets', async () => {
  const { a, b } = await threeNics();
  record(rx.zip(a.nic.packets$, b.nic.packets$).pipe(stuck()));
  for (const _ of range(10)) for (const side of [a, b]) await pour(side, 128);
  expect([rxState(a.nic), rxState(b.nic)]).toEqual(['backpressured', 'backpressured']);
});

test('one value that becomes many on its way is no overflow', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' });
  model.fault({ type: 'stall-wire' });
  const batches$ = fromIterable(range(500).map(() => frames(32)));
  const sending = nic.sendAll(batches$.pipe(rx.mergeAll(), rx.observeOn(rx.asapScheduler)));
  await clock.advance(10);
  model.fault({ type: 'resume-wire' });
  expect(await clock.until(sending)).toMatchObject({ sent: 16_000 });
});

test('a source that comes and goes is held while it is there, and only then', async () => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  const wanted = new rx.BehaviorSubject(true);
  record(
    wanted.pipe(
      rx.switchMap((on) => (on ? nic : rx.NEVER)),
      stuck(),
    ),
  );
  await pour(parts, 300);
  for (const _ of range(100)) for (const on of [false, true]) wanted.next(on);
  await parts.clock.advance();
  expect(nic.stats().rx.packets).toBe(257);
  wanted.next(false);
  await parts.clock.advance();
  expect(rxState(nic)).toBe('flowing');
});

test('packets that were stored, and are sent later, do not hold the queue that once had them', async () => {
  const { nic, clock } = await rig({ ringSize: 64 });
  const stored = record(nic.packets$);
  await clock.until(nic.sendAll(frames(2000)));
  await clock.advance();
  const replay$ = rx.from([...stored.values]).pipe(rx.observeOn(schedulerOn(clock)));
  void nic.sendAll(rx.concat(replay$, rx.NEVER));
  await clock.advance(10);
  expect(stored.values).toHaveLength(4000);
});

test.each([
  ['at once', () => rx.identity],
  ['with packets on their way', (scheduler) => rx.delay(5, scheduler)],
])('a NIC that is switched away from is let go, %s', async (_, middle) => {
  const { a, b, clock, scheduler } = await threeNics();
  const active = new rx.BehaviorSubject(a.nic);
  record(
    active.pipe(
      rx.switchMap((nic) => nic),
      middle(scheduler),
      stuck(),
    ),
  );
  await pour(a, 1000, { gapMs: 1 });
  expect(rxState(a.nic)).toBe('backpressured');
  active.next(b.nic);
  await pour(b, 1000, { gapMs: 1 });
  await clock.advance(10);
  expect([rxState(a.nic), rxState(b.nic)]).toEqual(['flowing', 'backpressured']);
});

test('a queue that feeds the consumer nothing goes on', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' }, { queues: 2 });
  const first$ = nic.packets$.pipe(rx.filter(({ queue }) => queue === 0));
  record(first$.pipe(stuck()));
  await pour({ model, clock }, 300);
  expect([rxState(nic, 0), rxState(nic, 1)]).toEqual(['backpressured', 'flowing']);
});

test('a window weighs as much as its packets', async () => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  record(nic.packets$.pipe(rx.bufferCount(100), stuck()));
  await pour(parts, 1000);
  expect(nic.stats().rx.packets).toBe(100 + 300);
});

test('what a held source has already emitted is taken beyond the limit', async () => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  const pieces$ = nic.packets$.pipe(rx.mergeMap(() => rx.range(50)));
  const log = record(pieces$.pipe(mapAsync(async (n) => n, { limit: 4 })));
  await pour(parts, 10);
  expect([log.values.length, log.error]).toEqual([500, undefined]);
});

describe('hold: false', () => {
  const consumers = {
    ...stuckConsumers,
    'mapAsync, before a timer and a consumer that holds': (source, options, { clock }) =>
      record(source.pipe(mapAsync(rx.identity, options), rx.delay(1, schedulerOn(clock)), stuck())),
  };

  test.each(Object.keys(consumers))('on %s starves no other subscriber', async (name) => {
    const { a, b } = await threeNics();
    let dropped = 0;
    const options = { hold: false, limit: 10, overflow: 'drop-newest', onDrop: () => dropped++ };
    consumers[name](a.nic.packets$, options, b);
    const fast = record(a.nic.packets$);
    await pour(a, 2000, { gapMs: 1, length: 1400 });
    expect(fast.values).toHaveLength(2000);
    expect(dropped).toBeGreaterThan(1000);
    expect(a.nic.stats().rx).toMatchObject({ packets: 2000, dropped: { overflow: 0 } });
  });

  test('with no drop policy is an error that names the consumer', async () => {
    const { nic, ...parts } = await rig({ wire: 'none' });
    const log = record(nic.packets$.pipe(stuck({ hold: false, limit: 5, name: 'the logger' })));
    await pour(parts, 10);
    expect(log.error.message).toMatch(/the logger, and it has hold: false.*drop-oldest/);
  });

  test('must be true or false', async () => {
    const { nic } = await rig();
    await expect(nic.sendAll([], { hold: 'no' })).rejects.toThrow(/^hold must be/);
    await expect(nic.sendAll([], { name: 1 })).rejects.toThrow(/^name must be a string/);
  });
});

describe('a hold event', () => {
  test('names a consumer that is stuck, once, and the way out', async () => {
    const { nic, model, clock } = await rig({ wire: 'none' });
    record(nic.packets$.pipe(stuck({ name: 'database' })));
    await pour({ model, clock }, 300);
    await clock.advance(2999);
    expect(eventsOf(nic, 'hold')).toEqual([]);
    await clock.advance(60_000);
    expect(eventsOf(nic, 'hold')).toMatchObject([{ at: 3000, queue: 0, consumer: 'database' }]);
    expect(explain(nic)).toMatch(/database has held RX queue 0 .* hold: false/);
  });

  test('names the last consumer of a chain, and not those that it holds in turn', async () => {
    const { a, b, clock } = await threeNics();
    b.model.fault({ type: 'link-down' });
    await clock.advance();
    void b.nic.sendAll(a.nic.packets$.pipe(mapAsync(rx.identity)), { name: 'uplink' });
    await pour(a, 1000);
    await clock.advance(10_000);
    expect(eventsOf(a.nic, 'hold').map(({ consumer }) => consumer)).toEqual(['uplink']);
  });

  test('is not raised for one that is only slow', async () => {
    const { nic, model, clock } = await rig({ wire: 'none' });
    const slow = nic.packets$.pipe(mapAsync(() => new Promise((r) => clock.setTimeout(r, 2000))));
    record(slow);
    await pour({ model, clock }, 300);
    await clock.advance(60_000);
    expect([rxState(nic), eventsOf(nic, 'hold')]).toEqual(['backpressured', []]);
  });
});

describe.each(formats)('%s: retained bursts', (format) => {
  test.each([64, 9000])('of %d bytes that starve a queue show in its state', async (length) => {
    const { nic, model, clock } = await rig({ format, wire: 'none', ringSize: 64 });
    const releases = [];
    nic.rx[0].bursts$.subscribe((burst) => releases.push(burst.retain()));
    for (const frame of frames(200, length)) {
      model.inject(frame);
      await clock.advance();
    }
    await clock.advance(3000);
    expect([rxState(nic), eventsOf(nic, 'hold')]).toMatchObject([
      'backpressured',
      [{ consumer: 'retain()' }],
    ]);
    await clock.until(nic.reset());
    await pour({ model, clock }, 2, { length });
    expect(rxState(nic)).toBe('backpressured');
    for (const release of releases) release();
    await clock.advance();
    expect(rxState(nic)).toBe('flowing');
  });

  test('stay whole, and keep no more memory, however often the rings change', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none' });
    const kept = [];
    nic.rx[0].bursts$.subscribe((burst) => {
      burst.retain();
      kept.push(burst.bytes(0).subarray(burst.offset(0), burst.offset(0) + 64));
    });
    const sizes = [];
    for (const n of range(12)) {
      model.inject(numbered(n));
      await clock.advance();
      await clock.until(nic.configure({ rxRingSize: [2048, 512, 1024][n % 3] }));
      sizes.push(nic.stats().dmaBytes);
    }
    expect(Math.max(...sizes.slice(6))).toBeLessThanOrEqual(Math.max(...sizes.slice(0, 6)));
    expect(kept.map((bytes) => [...bytes])).toEqual(frames(12).map((bytes) => [...bytes]));
  });
});
