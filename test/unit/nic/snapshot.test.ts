import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { formats, mapAsync } from 'gvnic';
import { describe, expect, onTestFinished, test } from 'vitest';
import { frames } from '../../support/frames.js';
import { bench, dqoFormats, eventsOf, record, rig } from '../../support/rig.js';

const never = () => new Promise(() => {});

describe.each(formats)('%s', (format) => {
  test('frames on a stalled wire are the device’s, and the rest wait', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    model.fault({ type: 'stall-wire' });
    for (const frame of frames(400)) void nic.send(frame);
    await clock.advance(30);
    const { tx } = nic.snapshot().queues[0];
    const { inFlight } = nic.stats().tx;
    expect(tx).toMatchObject({ state: 'backpressured', backlog: 400 - inFlight, heldMs: 30 });
    expect(tx.rings[0]).toMatchObject({ size: 64, head: 0, tail: inFlight % 64, posted: inFlight });
    expect(tx.credit.size - tx.credit.free).toBe(inFlight * (tx.credit.unit === 'tags' ? 1 : 64));
  });

  test('packets behind a held consumer lie unread in the ring', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64, wire: 'none' });
    nic.packets$.pipe(mapAsync(never, { limit: 1 })).subscribe();
    for (const frame of frames(50)) model.inject(frame);
    await clock.advance(1);
    const before = nic.snapshot().queues[0].rx;
    expect(before).toMatchObject({ state: 'backpressured', backlog: 48, interrupts: 1 });

    for (const frame of frames(100)) model.inject(frame);
    await clock.advance(1);
    const unread = model.stats().received - 50;
    const { head, ready, posted } = nic.snapshot().queues[0].rx.rings.at(-1);
    // With no interrupt armed, a DQO device sits on up to three completions.
    expect([head, ready + posted]).toEqual([50, unread]);
    expect(posted).toBeLessThan(format.startsWith('dqo') ? 4 : 1);
    expect(unread).toBeGreaterThan(10);
  });

  test('a reset tells what became of all that was in flight', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64, wire: 'none' });
    const packets = record(nic.packets$);
    model.fault({ type: 'lose-interrupt', every: 1 });
    for (const frame of frames(3)) void nic.send(frame);
    for (const frame of frames(7)) model.inject(frame);
    await clock.advance(1);
    model.fault({ type: 'stall-wire' });
    for (const frame of frames(5)) void nic.send(frame);
    await clock.advance(1);
    await clock.until(nic.reset());
    await clock.advance(1);
    expect(eventsOf(nic, 'reset')).toMatchObject([
      { sent: 3, unconfirmed: 5, waiting: 0, kept: 7 },
    ]);
    expect(packets.values).toHaveLength(7);
  });
});

test.each(dqoFormats)(
  '%s: the generation bit turns with each lap, and headroom shrinks by what is unread',
  async (format) => {
    const { nic, model, clock } = await rig({ format, ringSize: 64, wire: 'none' });
    const completions = () => nic.snapshot().queues[0].rx.rings[1];
    const arrive = (count) => (
      frames(count).forEach((frame) => model.inject(frame)),
      clock.advance(1)
    );
    expect(completions()).toMatchObject({ generation: 1, headroom: 64, head: 0 });
    await arrive(50);
    model.fault({ type: 'lose-interrupt' });
    await arrive(30);
    expect(completions()).toMatchObject({
      generation: 1,
      head: 50,
      tail: 16,
      ready: 30,
      headroom: 34,
    });
    await clock.advance(1000);
    expect(completions()).toMatchObject({ generation: 0, head: 16, ready: 0, headroom: 64 });
  },
);

test('the active states include parallel regions, and the release actor', async () => {
  const { nic, model, clock } = await rig();
  expect(nic.snapshot().states).toEqual(
    ['link.up', 'settings.applied', 'nicClock.unused', 'watchdog.waiting'].map(
      (leaf) => `nic.running.${leaf}`,
    ),
  );
  model.fault({ type: 'slow-reset', ms: 100 });
  const reset = nic.reset();
  await clock.advance(50);
  expect(nic.snapshot().states).toEqual(['nic.resetting.releasing', 'release.awaiting.pausing']);
  await clock.until(reset);
  await clock.until(nic.close());
  expect(nic.snapshot()).toMatchObject({ states: ['nic.closed'], queues: [{ rx: { rings: [] } }] });
});

test('each event goes out on the diagnostics channel, from the probe on', async () => {
  const heard = [];
  const listener = (message) => heard.push(message);
  subscribe('gvnic:lifecycle', listener);
  onTestFinished(() => void unsubscribe('gvnic:lifecycle', listener));
  const nic = await bench().open();
  expect(heard).toEqual(record(nic.events$).values.map((event) => ({ device: 'model', event })));
  expect(heard[0].event.state).toBe('probing');
});

test('nic.link is what link$ last gave', async () => {
  const { nic, model, clock } = await rig();
  const seen = [];
  nic.link$.subscribe((up) => seen.push([up, nic.link]));
  for (const type of ['link-down', 'link-up']) {
    model.fault({ type });
    await clock.advance();
  }
  expect(seen).toEqual([true, false, true].map((up) => [up, up]));
});

test('an array of queues stays as it was read, while the queues keep their objects', async () => {
  const { nic, clock } = await rig();
  const before = [nic.rx, nic.tx];
  await clock.until(nic.configure({ queues: 3 }));
  expect([nic.rx, nic.tx, ...before].map(({ length }) => length)).toEqual([3, 3, 1, 1]);
  expect(nic.rx[0]).toBe(before[0][0]);
});
