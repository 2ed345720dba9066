// The RX counters add up, whatever a pipeline makes of its packets.
import fc from 'fast-check';
import { formats, mapAsync } from 'gvnic';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';
import { stuck } from '../../support/consumers.js';
import { lowBit } from '../../support/filters.js';
import { numberOf, range } from '../../support/frames.js';
import { pour, record, rig } from '../../support/rig.js';
import { schedulerOn } from '../../support/scheduler.js';
import { staticHost, udp } from '../host/lan.js';

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
const lossy = { hold: false, limit: 10, overflow: 'drop-newest' };
const line = (packet) => `got ${packet.data.length} bytes`;

test.each(formats)(
  '%s: received counts all that the rings gave, and never falls',
  async (format) => {
    const { nic, model, clock } = await rig({ format, wire: 'none' }, { filter: lowBit(16) });
    const subscription = nic.packets$.pipe(stuck()).subscribe();
    model.fault({ type: 'rx-error' });
    await pour({ model, clock }, 101);
    const before = nic.stats().rx;
    subscription.unsubscribe();
    await clock.until(nic.reset());
    const { received, receivedBytes, packets, filtered, dropped } = nic.stats().rx;
    expect(before).toMatchObject({
      received: 101,
      packets: 50,
      filtered: 50,
      dropped: { error: 1 },
    });
    expect([received, receivedBytes, packets]).toEqual([101, 100 * 64, 1]);
    expect(packets + filtered + total(dropped)).toBe(received);
    expect(nic.stats().queues[0].rx.received).toBe(101);
  },
);

describe('a packet that was handled stays delivered, though a lossy log drops', () => {
  const through = (subscribe) => (packets$) => {
    const log$ = new rx.Subject();
    record(log$.pipe(stuck(lossy)));
    subscribe(packets$, log$);
  };
  const pipelines = {
    "a subscriber's line": through((packets$, log$) =>
      packets$.subscribe((packet) => log$.next(line(packet))),
    ),
    'the packet that a subscriber passed on': through((packets$, log$) =>
      packets$.subscribe((packet) => log$.next(packet)),
    ),
    "a line from another consumer's pipeline": through((packets$, log$) =>
      record(
        packets$.pipe(
          rx.tap((packet) => log$.next(line(packet))),
          rx.ignoreElements(),
          stuck(),
        ),
      ),
    ),
    'the result of mapAsync': (packets$) => record(packets$.pipe(mapAsync(line), stuck(lossy))),
    'a copy of the packet that mapAsync made': (packets$) =>
      record(
        packets$.pipe(
          mapAsync((packet) => ({ ...packet, verdict: 'pass' })),
          stuck(lossy),
        ),
      ),
    'a line made after mapAsync': (packets$) =>
      record(packets$.pipe(mapAsync(rx.identity), rx.map(line), stuck(lossy))),
    'a line behind share': (packets$) => {
      const shared$ = packets$.pipe(rx.share());
      record(shared$.pipe(rx.map(line), stuck(lossy)));
      record(shared$);
    },
  };

  test.each(Object.keys(pipelines))('%s', async (name) => {
    const { nic, ...parts } = await rig({ wire: 'none' });
    pipelines[name](nic.packets$);
    await pour(parts, 100);
    expect(nic.stats().rx).toMatchObject({ packets: 100, dropped: { overflow: 0 } });
  });

  test("a socket subscriber's line", async () => {
    const { host, arrive } = await staticHost();
    pipelines["a subscriber's line"](host.udp(2000).datagrams$);
    await arrive(...range(100).map(() => udp()));
    expect(host.stats()).toMatchObject({ datagramsReceived: 100, dropped: { overflow: 0 } });
  });
});

test('a packet is delivered or dropped once, however many values carry it', async () => {
  const stages = {
    pairwise: () => rx.pairwise(),
    'overlapping windows': () => rx.bufferCount(3, 1),
    twice: () => rx.mergeMap((value) => [value, value]),
    'alone and in a window': () => rx.mergeMap((value) => [value, [value]]),
    'now and later': (scheduler) =>
      rx.mergeMap((value) => rx.merge(rx.of(value), rx.of(value).pipe(rx.delay(2, scheduler)))),
    later: (scheduler) => rx.delay(1, scheduler),
    'through mapAsync': () => mapAsync(rx.identity, { concurrency: 4096 }),
  };
  const flatten = rx.map((value) => (Array.isArray(value) ? value.flat() : value));
  const plan = fc.record({
    names: fc.array(fc.constantFrom(...Object.keys(stages)), { minLength: 1, maxLength: 3 }),
    overflow: fc.constantFrom('drop-newest', 'drop-oldest'),
    limit: fc.integer({ min: 1, max: 50 }),
  });
  const run = async ({ names, ...policy }) => {
    const { nic, model, clock } = await rig({ wire: 'none', ringSize: 64, txPages: 16 });
    const handled = new Set();
    const handle = (value) => {
      for (const { data } of [value].flat()) handled.add(numberOf(data));
      return new Promise((done) => clock.setTimeout(done, 1));
    };
    const operators = names.flatMap((name) => [stages[name](schedulerOn(clock)), flatten]);
    const subscription = nic.packets$
      .pipe(...operators, mapAsync(handle, { hold: false, ...policy }))
      .subscribe();
    await pour({ model, clock }, 100, { gapMs: 1 });
    await clock.advance(10);
    subscription.unsubscribe();
    const { packets, bytes, dropped } = nic.stats().rx;
    expect([packets, bytes, total(dropped)]).toEqual([
      handled.size,
      64 * handled.size,
      100 - handled.size,
    ]);
  };
  await fc.assert(fc.asyncProperty(plan, run), { seed: 3, numRuns: 40 });
});

test('views of a packet that are discarded after a timer do not count as packets', async () => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  const halves = rx.mergeMap((packet) =>
    [0, 32].map((at) => ({ ...packet, data: packet.data.subarray(at, at + 32) })),
  );
  const late = rx.delay(1, schedulerOn(parts.clock));
  const subscription = nic.packets$.pipe(halves, late, stuck()).subscribe();
  await pour(parts, 100);
  await parts.clock.advance(5);
  subscription.unsubscribe();
  expect(nic.stats().rx).toMatchObject({ packets: 100, bytes: 6400, dropped: { unsubscribed: 0 } });
});
