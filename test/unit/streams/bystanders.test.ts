// A full consumer holds no source that feeds it nothing: no notifier, and none that it has left.
import { fromIterable, mapAsync } from 'gvnic';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';
import { rxState, stuck, stuckConsumers, threeNics } from '../../support/consumers.js';
import { frames, range } from '../../support/frames.js';
import { pour, record } from '../../support/rig.js';
import { staticHost, udp } from '../host/lan.js';

const copy = rx.map(({ data }) => ({ data: data.slice() }));
const byFlow = rx.pipe(
  rx.groupBy(({ data }) => data[16] % 2),
  rx.mergeMap((flow$) => flow$.pipe(mapAsync(rx.identity))),
);
const middles = {
  'nothing else': () => rx.identity,
  'a timer': (scheduler) => rx.delay(2, scheduler),
  'a copy and a timer': (scheduler) => rx.pipe(copy, rx.delay(2, scheduler)),
  'windows after a timer': (scheduler) =>
    rx.pipe(rx.delay(2, scheduler), rx.windowTime(1, scheduler), rx.mergeAll()),
  'mapAsync for each flow': () => byFlow,
  'iterables in turn': () => rx.concatMap(({ data }) => fromIterable([data.slice()])),
};

describe.each(Object.keys(middles))('after %s', (middle) => {
  test.each([
    ['plain', rx.identity],
    ['shared', rx.share()],
    ['behind mapAsync', mapAsync(rx.identity)],
  ])('a busy notifier that is %s hears everything, and its stop packet arrives', async (_, via) => {
    const { a, b, scheduler } = await threeNics();
    const stop$ = b.nic.packets$.pipe(
      via,
      rx.filter(({ data }) => data.length === 99),
    );
    let stopped = false;
    const onStop = rx.finalize(() => (stopped = true));
    record(a.nic.packets$.pipe(middles[middle](scheduler), rx.takeUntil(stop$), onStop, stuck()));
    for (const _ of range(12)) for (const side of [b, a]) await pour(side, 128, { gapMs: 1 });
    expect([rxState(a.nic), b.nic.stats().rx.packets]).toEqual(['backpressured', 12 * 128]);
    await pour(b, 1, { length: 99 });
    expect(stopped).toBe(true);
  });

  test('a shared NIC is let go each time that it is switched away from', async () => {
    const { a, clock, scheduler } = await threeNics();
    const shared$ = a.nic.packets$.pipe(rx.share());
    const on$ = new rx.BehaviorSubject(true);
    const switched$ = on$.pipe(rx.switchMap((on) => (on ? shared$ : rx.NEVER)));
    record(switched$.pipe(middles[middle](scheduler), stuck()));
    const bystander = record(shared$);
    for (const _ of range(3)) {
      await pour(a, 1500, { gapMs: 1 });
      expect(rxState(a.nic)).toBe('backpressured');
      on$.next(false);
      await clock.advance(5);
      const heard = bystander.values.length;
      await pour(a, 600, { gapMs: 1 });
      expect(bystander.values.length - heard).toBe(600);
      on$.next(true);
    }
  });
});

test('a socket that is only a notifier does not hold its NIC', async () => {
  const { host, nic, clock, arrive } = await staticHost();
  const stop$ = host.udp(2000).datagrams$.pipe(rx.filter(() => false));
  record(fromIterable(frames(1000)).pipe(rx.takeUntil(stop$), stuck()));
  await clock.advance();
  for (const _ of range(10)) await arrive(...range(100).map(() => udp()));
  expect([rxState(nic), host.stats().datagramsReceived]).toEqual(['flowing', 1000]);
});

test('a NIC that turns from the source into a notifier is let go', async () => {
  const { a, b } = await threeNics();
  const recovered$ = a.nic.packets$.pipe(rx.filter(() => false));
  const active$ = new rx.BehaviorSubject(a.nic.packets$);
  record(active$.pipe(rx.switchAll(), stuck()));
  await pour(a, 400);
  active$.next(b.nic.packets$.pipe(rx.takeUntil(recovered$)));
  await pour(a, 400);
  expect(rxState(a.nic)).toBe('flowing');
});

test.each([
  ['unshared', rx.identity],
  ['shared', rx.share()],
])(
  'a NIC that is %s is let go, though its last packet makes the next source emit',
  async (_, via) => {
    const { a } = await threeNics();
    const packets$ = a.nic.packets$.pipe(via);
    const bystander = record(packets$);
    const next$ = rx.NEVER.pipe(rx.startWith('stopped'));
    record(rx.concat(packets$.pipe(rx.take(257)), next$).pipe(stuck()));
    await pour(a, 1000);
    expect(bystander.values).toHaveLength(1000);
  },
);

test('an iterable that crosses a timer does not keep a consumer from holding a NIC', async () => {
  const { a, scheduler } = await threeNics();
  const bus$ = new rx.Subject();
  a.nic.packets$.pipe(rx.delay(1, scheduler)).subscribe(bus$);
  const heartbeats$ = fromIterable(
    (async function* () {
      yield 'beat';
      await new Promise(() => {});
    })(),
  );
  record(rx.merge(bus$, heartbeats$.pipe(rx.delay(1, scheduler))).pipe(stuck()));
  await pour(a, 1000, { gapMs: 1 });
  expect(rxState(a.nic)).toBe('backpressured');
});

describe('a source that was shared before the consumer came', () => {
  const sharings = {
    share: (packets$) => packets$.pipe(rx.share()),
    shareReplay: (packets$) => packets$.pipe(rx.shareReplay(1)),
    'share after a timer': (packets$, scheduler) =>
      packets$.pipe(rx.delay(1, scheduler), rx.share()),
    'share after mapAsync': (packets$) => packets$.pipe(mapAsync(rx.identity), rx.share()),
    'a Subject': (packets$) => {
      const subject = new rx.Subject();
      packets$.subscribe(subject);
      return subject;
    },
  };

  async function switching(sharing) {
    const { a, c, clock, scheduler } = await threeNics();
    const shared$ = sharings[sharing](a.nic.packets$, scheduler);
    const bystander = record(shared$);
    const on$ = new rx.BehaviorSubject(true);
    const switched$ = on$.pipe(rx.switchMap((on) => (on ? shared$ : rx.NEVER)));
    const expectLetGo = async () => {
      await pour(a, 2000, { gapMs: 1, length: 1400 });
      expect(rxState(a.nic)).toBe('backpressured');
      on$.next(false);
      await clock.advance(5);
      expect(rxState(a.nic)).toBe('flowing');
    };
    return { a, c, clock, scheduler, shared$, on$, switched$, bystander, expectLetGo };
  }

  test.each(Object.keys(sharings))('by %s is let go', async (sharing) => {
    const { switched$, expectLetGo } = await switching(sharing);
    record(switched$.pipe(stuck()));
    await expectLetGo();
  });

  test.each(Object.keys(stuckConsumers))('is let go by %s', async (name) => {
    const { c, switched$, expectLetGo } = await switching('share');
    stuckConsumers[name](switched$, {}, c);
    await expectLetGo();
  });

  test('is let go by the consumers of its flows, though only a plain subscriber follows', async () => {
    const { switched$, expectLetGo } = await switching('share');
    const flows$ = switched$.pipe(rx.groupBy(({ data }) => data[16] % 2));
    record(flows$.pipe(rx.mergeMap((flow$) => flow$.pipe(stuck()))));
    await expectLetGo();
  });

  test('is not held for packets that were on their way at the switch', async () => {
    const { a, clock, scheduler, on$, switched$ } = await switching('share');
    record(switched$.pipe(rx.delay(5, scheduler), stuck()));
    await pour(a, 600);
    on$.next(false);
    await clock.advance(10);
    expect(rxState(a.nic)).toBe('flowing');
  });

  test.each([
    ['for each packet', ({ shared$ }) => shared$.pipe(rx.take(1), rx.repeat({ count: 5000 }))],
    [
      'by a timer, before another timer',
      ({ shared$, scheduler }) =>
        rx.timer(0, 3, scheduler).pipe(
          rx.switchMap(() => shared$),
          rx.delay(2, scheduler),
        ),
    ],
  ])('stays held by a pipeline that subscribes to it again %s', async (_, resubscribing) => {
    const parts = await switching('share');
    const subscription = resubscribing(parts).pipe(stuck()).subscribe();
    await pour(parts.a, 10_000, { gapMs: 1 });
    expect(parts.bystander.values.length).toBeLessThan(700);
    subscription.unsubscribe();
  });
});

describe('what a consumer takes beyond its limit', () => {
  const CAP = 131_072;

  async function flooded(connect, valueOf) {
    const { a, clock, scheduler } = await threeNics();
    const flood$ = new rx.Subject();
    let dropped = 0;
    const options = { limit: 10, overflow: 'drop-newest', onDrop: () => dropped++ };
    record(connect(flood$, a.nic.packets$, scheduler).pipe(stuck(options)));
    const packets = record(a.nic.packets$).values;
    await pour(a, 5);
    await clock.advance(5);
    for (const n of range(CAP + 1000)) flood$.next(valueOf(n, packets));
    return CAP + 1000 - dropped;
  }

  test('is nothing of a flood, beside a notifier', async () => {
    const connect = (flood$, packets$) => flood$.pipe(rx.takeUntil(packets$.pipe(rx.skip(9))));
    expect(await flooded(connect, (n) => n)).toBe(1 + 10);
  });

  test('is at most the cap, beside copies that cross a timer', async () => {
    const connect = (flood$, packets$, scheduler) =>
      rx.merge(flood$, packets$.pipe(copy, rx.delay(1, scheduler)));
    expect(await flooded(connect, (n) => n)).toBe(1 + 10 + CAP - 5);
  });

  test('is at most the cap, of a flood that repeats a few packets', async () => {
    const taken = await flooded(rx.identity, (n, packets) => packets[n % 5].data.subarray(0));
    expect(taken).toBe(1 + 10 + CAP + 5);
  });
});
