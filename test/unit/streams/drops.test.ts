// Each packet is delivered, or counted once.
import { formats, iterate, mapAsync } from 'gvnic';
import { toReadable } from 'gvnic/node-streams';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';
import { stuck } from '../../support/consumers.js';
import { ipFrame, numbered } from '../../support/frames.js';
import { pour, record, rig } from '../../support/rig.js';
import { schedulerOn } from '../../support/scheduler.js';

async function afterLeaving(subscribe) {
  const parts = await rig({ wire: 'none' });
  const leave = subscribe(parts.nic, parts);
  await pour(parts, 100);
  await parts.clock.advance(5);
  await leave();
  await parts.clock.advance();
  const { packets, bytes, dropped } = parts.nic.stats().rx;
  expect(bytes).toBe(64 * packets);
  return [packets, dropped.unsubscribed];
}

const until = (...sources) => {
  const subscriptions = sources.map((source) => source.subscribe());
  return () => subscriptions.forEach((each) => each.unsubscribe());
};

describe('of 100 packets, those that wait when their consumer leaves are dropped', () => {
  test.each([
    ['mapAsync', (nic) => until(nic.packets$.pipe(stuck({ concurrency: 3 }))), 3],
    ['new values', (nic) => until(nic.packets$.pipe(rx.pluck('hash'), stuck())), 1],
    ['a second mapAsync', (nic) => until(nic.packets$.pipe(mapAsync(rx.identity), stuck())), 1],
    ['windows', (nic) => until(nic.packets$.pipe(rx.bufferCount(10), stuck())), 10],
    [
      'after a timer',
      (nic, { clock }) => until(nic.packets$.pipe(rx.delay(1, schedulerOn(clock)), stuck())),
      1,
    ],
    [
      'once for two consumers',
      (nic) =>
        until(nic.packets$.pipe(stuck()), nic.rx[0].packets$.pipe(stuck({ concurrency: 5 }))),
      5,
    ],
    [
      'once for two behind share',
      (nic) => {
        const shared$ = nic.packets$.pipe(rx.share());
        return until(shared$.pipe(stuck({ concurrency: 5 })), shared$.pipe(stuck()));
      },
      5,
    ],
    [
      'once for one behind share, and one behind a timer too',
      (nic, { clock }) => {
        const shared$ = nic.packets$.pipe(rx.share());
        return until(shared$.pipe(stuck()), shared$.pipe(rx.delay(1, schedulerOn(clock)), stuck()));
      },
      1,
    ],
    [
      'but not if another consumer took them after a timer',
      (nic, { clock }) => {
        const shared$ = nic.packets$.pipe(rx.delay(1, schedulerOn(clock)), rx.share());
        return until(shared$.pipe(stuck()), shared$.pipe(mapAsync(rx.identity)));
      },
      100,
    ],
    [
      'a loop',
      (nic) => {
        const packets = iterate(nic.packets$);
        void packets.next();
        return () => packets.return();
      },
      1,
    ],
    [
      "a Readable, its own buffer's too",
      (nic) => {
        const stream = toReadable(nic.packets$);
        stream.read(0);
        return () => [stream.read(), stream.read(), stream.destroy()];
      },
      2,
    ],
    [
      'but not if another subscriber had them',
      (nic) => until(nic.packets$.pipe(stuck()), nic.packets$),
      100,
    ],
    ['nor if a burst had', (nic) => until(nic.packets$.pipe(stuck()), nic.rx[0].bursts$), 100],
  ])('%s', async (_, subscribe, delivered) => {
    expect(await afterLeaving(subscribe)).toEqual([delivered, 100 - delivered]);
  });
});

test('the neighbours of a packet that makes mapAsync throw are counted', async () => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  let seen = 0;
  const handle = async () => {
    if (++seen % 10 === 0) throw new Error('bad packet');
  };
  record(nic.packets$.pipe(mapAsync(handle), rx.retry({ count: 1000 })));
  await pour(parts, 500);
  const { packets, dropped } = nic.stats().rx;
  expect(seen).toBeLessThan(500);
  expect([packets, dropped.unsubscribed]).toEqual([seen, 500 - seen]);
});

test.each(['drop-oldest', 'drop-newest'])('%s counts what nobody else had', async (overflow) => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  let heard = 0;
  record(nic.packets$.pipe(stuck({ hold: false, limit: 9, overflow, onDrop: () => heard++ })));
  await pour(parts, 100);
  expect([heard, nic.stats().rx]).toMatchObject([90, { packets: 10, dropped: { overflow: 90 } }]);
});

test.each([
  ['a subscriber that leaves', (nic) => nic.packets$.pipe(rx.take(1))],
  ['a consumer that holds it until the close', (nic) => nic.packets$.pipe(stuck({ limit: 1 }))],
])('what went out as a burst is delivered, despite %s', async (_, other) => {
  const { nic, ...parts } = await rig({ wire: 'none' });
  record(other(nic));
  nic.rx[0].bursts$.subscribe();
  await pour(parts, 30);
  await parts.clock.until(nic.close());
  expect(nic.stats().rx).toMatchObject({ packets: 30, dropped: { unsubscribed: 0, closed: 0 } });
});

test('a subscription to a queue that is removed goes on when it is back', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' }, { queues: 2 });
  const [, second] = nic.rx;
  const log = record(second.packets$);
  await clock.until(nic.configure({ queues: 1 }));
  expect(nic.rx).toHaveLength(1);
  await clock.until(nic.configure({ queues: 2, rssTable: [1] }));
  model.inject(ipFrame({}));
  await clock.advance();
  expect([nic.rx[1] === second, log.values.length, log.completed]).toEqual([true, 1, false]);
});

test.each(formats)('%s: add takes a frame beyond the MTU only with a VLAN tag', async (format) => {
  const { nic, model, clock } = await rig({ format }, { mtu: 1500 });
  const wire = record(model.sent$);
  const add = (frame) =>
    nic.tx[0].sendBurst((burst) => burst.bytes.set(frame, burst.add(frame.length)));
  const frame = numbered(0, 1518);
  expect(() => add(frame)).toThrow(expect.objectContaining({ code: 'invalid-frame' }));
  frame.set([0x81, 0], 12);
  expect(add(frame)).toBe(1);
  await clock.advance();
  expect(wire.values).toHaveLength(1);
});
