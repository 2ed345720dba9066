// Applications call back into the driver from inside its own callbacks.
import { PassThrough } from 'node:stream';
import { fromIterable, iterate, mapAsync } from 'gvnic';
import { config, finalize, firstValueFrom, range as rangeOf, share, toArray } from 'rxjs';
import { expect, onTestFinished, test } from 'vitest';
import { frames, numbered, range } from '../../support/frames.js';
import { numbersIn, record, resetCauses, rig } from '../../support/rig.js';

test('mapAsync after mapAsync keeps order and its limit', async () => {
  const { clock } = await rig();
  let running = 0;
  const slow = async (value) => {
    expect(++running).toBe(1);
    await new Promise((resolve) => clock.setTimeout(resolve, 1));
    running--;
    return value;
  };
  const all$ = fromIterable(range(1000)).pipe(
    mapAsync((value) => value),
    mapAsync(slow),
    toArray(),
  );
  expect(await clock.until(firstValueFrom(all$))).toEqual(range(1000));
});

test('a function in mapAsync can wait for packets while its own inbox is full', async () => {
  const { nic, clock } = await rig();
  const ask = async (n) =>
    (await Promise.all([firstValueFrom(nic.packets$), nic.send(numbered(n))]))[0];
  const replies = record(rangeOf(0, 300).pipe(mapAsync(ask)));
  await clock.advance();
  expect(numbersIn(replies)).toEqual(range(300));
});

test('a slow consumer that leaves a shared stream holds it no longer', async () => {
  const { nic, model, clock } = await rig();
  const shared$ = nic.packets$.pipe(share());
  const slow = iterate(shared$);
  void slow.next();
  const received = record(shared$);
  for (const frame of frames(600)) model.inject(frame);
  await clock.advance();
  await slow.return();
  await clock.advance();
  expect(numbersIn(received)).toEqual(range(600));
});

test('close from an error handler succeeds, and is not counted as a reset', async () => {
  const { nic, model, clock } = await rig({}, { retries: 0 });
  const closed = new Promise((resolve) =>
    nic.packets$.subscribe({ error: () => resolve(nic.close()) }),
  );
  model.fault({ type: 'admin-error' });
  model.fault({ type: 'request-reset' });
  await clock.until(closed);
  expect([nic.state, resetCauses(nic)]).toEqual(['closed', ['device-requested', 'start-failed']]);
});

test('a teardown that throws does not break close for anyone else', async () => {
  const { nic, clock, open } = await rig();
  const streams = [
    nic.packets$,
    nic.state$,
    nic.link$,
    nic.events$,
    nic.pressure$,
    nic.tx[0].credit$,
    nic.rx[0].state$,
  ];
  let reported = 0;
  const allReported = new Promise(
    (resolve) => (config.onUnhandledError = () => ++reported === streams.length && resolve()),
  );
  onTestFinished(() => void (config.onUnhandledError = null));
  for (const stream of streams) stream.pipe(finalize(() => JSON.parse('oops'))).subscribe();
  const others = streams.map(record);
  await clock.until(nic.close());
  await allReported;
  expect([others.every(({ completed }) => completed), (await open()).state]).toEqual([
    true,
    'running',
  ]);
});

test('trying to transfer one packet harms no other, and no send', async () => {
  const { nic, model, clock } = await rig();
  const received = record(nic.packets$);
  const results = [];
  nic.packets$.subscribe(({ data }) => {
    if (results.length === 0) results.push(nic.send(numbered(3)));
    try {
      structuredClone(data, { transfer: [data.buffer] });
    } catch {
      // Newer versions of Node refuse, where older ones copy.
    }
  });
  for (const frame of frames(3)) model.inject(frame);
  await clock.advance();
  expect([numbersIn(received), await results[0]]).toEqual([range(4), { status: 'sent' }]);
});

test('closing lets go of a source that is idle', async () => {
  const { nic, clock } = await rig();
  const source = new PassThrough({ objectMode: true });
  const done = nic.sendAll(source);
  await clock.advance();
  await clock.until(Promise.all([nic.close(), done]));
  expect(source.destroyed).toBe(true);
});

test('pressure$ leaves every subscriber on the true value', async () => {
  const { nic, model, clock } = await rig({ format: 'gqi-qpl', ringSize: 64 });
  let rounds = 0;
  nic.pressure$.subscribe((on) => {
    if (on || rounds++ > 1) return;
    if (rounds === 2) model.fault({ type: 'stall-wire' });
    for (const frame of frames(700)) void nic.send(frame);
  });
  const pressure = record(nic.pressure$);
  await clock.advance();
  expect([rounds, pressure.values.at(-1), nic.stats().tx.waiting >= 256]).toEqual([2, true, true]);
});

test.each([
  ['closing', ({ nic }) => void nic.close(), 'stopped'],
  ['dropping the slow consumer', ({ slow }) => slow.unsubscribe(), 'flowing'],
])('%s when a queue reports backpressure takes effect at once', async (_, act, last) => {
  const { nic, model, clock } = await rig();
  const slow = nic.packets$.pipe(mapAsync(() => new Promise(() => {}))).subscribe();
  const states = record(nic.rx[0].state$);
  nic.rx[0].state$.subscribe((state) => state === 'backpressured' && act({ nic, slow }));
  for (const frame of frames(600)) model.inject(frame);
  await clock.advance();
  expect(states.values).toEqual(['flowing', 'backpressured', last]);
});

test('a good run that ends in a requested reset clears the count of bad ones', async () => {
  const { nic, model, clock } = await rig();
  for (const n of range(30)) {
    model.fault({ type: 'request-reset' });
    await clock.advance();
    await clock.until(nic.send(numbered(n)));
    await clock.until(nic.reset());
  }
  expect(nic.stats().resets).toBe(60);
});
