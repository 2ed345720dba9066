// Random pipelines, from a NIC to a consumer that stalls, through resets and link flaps.
import fc from 'fast-check';
import { formats, fromIterable, iterate, mapAsync, openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { toReadable } from 'gvnic/node-streams';
import { VirtualClock } from 'gvnic/testing';
import * as rx from 'rxjs';
import { expect, test } from 'vitest';
import { numbered, numberOf } from '../../support/frames.js';
import { schedulerOn } from '../../support/scheduler.js';

const RUNS = Number(process.env.GVNIC_PIPELINES ?? 100);
const SEED = Number(process.env.GVNIC_SEED ?? 12);
/** Packets a millisecond. */
const RATE = 40;
/** What waits in one of our consumers, and what a source that it only suspects may add. */
const INBOX = 2 * 256 + 8;
const FLOWS = 2;

const monitored = (source, first) => {
  const shared$ = source.pipe(rx.share());
  const monitor$ = shared$.pipe(rx.ignoreElements());
  return first ? rx.merge(monitor$, shared$) : rx.merge(shared$, monitor$);
};

/** Ways to subscribe to the NIC. */
const sources = {
  packets$: ({ nic }) => nic.packets$,
  'from(nic)': ({ nic }) => rx.from(nic),
  'each queue': ({ nic }) => rx.merge(...nic.rx.map((queue) => rx.from(queue))),
  defer: ({ nic }) => rx.defer(() => nic.packets$),
  subscribeOn: ({ nic, scheduler }) => nic.packets$.pipe(rx.subscribeOn(scheduler)),
  concat: ({ nic, scheduler }) =>
    rx.concat(rx.timer(1, scheduler).pipe(rx.ignoreElements()), nic.packets$),
  'switchMap on the link': ({ nic }) =>
    nic.link$.pipe(rx.switchMap((up) => (up ? nic.packets$ : rx.EMPTY))),
  'switchMap on the state': ({ nic }) => nic.state$.pipe(rx.switchMap(() => nic.packets$)),
  repeat: ({ nic }) => nic.packets$.pipe(rx.take(7), rx.repeat({ count: 1e5 }), untilClosed(nic)),
  retry: ({ nic }) =>
    rx
      .concat(
        nic.packets$.pipe(rx.take(50)),
        rx.throwError(() => new Error('again')),
      )
      .pipe(rx.retry(), untilClosed(nic)),
  catchError: ({ nic, scheduler }) =>
    rx.NEVER.pipe(
      rx.timeout({ first: 1, scheduler }),
      rx.catchError(() => nic.packets$),
    ),
  'share, after a monitor': ({ nic }) => {
    const shared$ = nic.packets$.pipe(rx.share());
    shared$.subscribe();
    return shared$;
  },
  connectable: ({ nic }) => {
    const published$ = rx.connectable(nic.packets$);
    published$.connect();
    return published$;
  },
};

const untilClosed = (nic) => rx.takeUntil(nic.state$.pipe(rx.filter((s) => s === 'closing')));

/** Each passes every packet on once. `slack` is how many it may have when RX is held. */
const stages = {
  filter: () => [rx.filter(() => true)],
  tap: () => [rx.tap(() => {})],
  map: () => [rx.map((packet) => ({ ...packet }))],
  scan: () => [rx.scan((_, packet) => packet)],
  distinctUntilChanged: () => [rx.distinctUntilChanged()],
  skipWhile: () => [rx.skipWhile(() => false)],
  takeWhile: () => [rx.takeWhile(() => true)],
  finalize: () => [rx.finalize(() => {})],
  materialize: () => [rx.pipe(rx.materialize(), rx.dematerialize())],
  timestamp: () => [rx.pipe(rx.timestamp(), rx.pluck('value'))],
  shareReplay: () => [rx.shareReplay({ bufferSize: 0, refCount: true })],
  'share, monitor first': () => [(source) => monitored(source, true)],
  'share, monitor last': () => [(source) => monitored(source, false)],
  connect: () => [rx.connect((shared$) => rx.merge(...rx.partition(shared$, isEven)))],
  mergeMap: () => [rx.mergeMap((packet) => rx.of(packet))],
  exhaustMap: () => [rx.exhaustMap((packet) => rx.of(packet))],
  'concatMap of promises': () => [rx.concatMap(async (packet) => packet), 512],
  'mergeMap of iterables': () => [rx.mergeMap((packet) => fromIterable([packet])), INBOX + 512],
  takeUntil: ({ control }) => [rx.takeUntil(control.packets$.pipe(rx.filter(() => false)))],
  withLatestFrom: ({ nic }) => [rx.withLatestFrom(nic.link$, (packet) => packet)],
  delay: ({ scheduler }) => [rx.delay(3, scheduler), 4 * RATE + 512],
  delayWhen: ({ scheduler }) => [rx.delayWhen(() => rx.timer(1, scheduler)), 2 * RATE + 512],
  observeOn: ({ scheduler }) => [rx.observeOn(scheduler), 512],
  bufferTime: ({ scheduler }) => [rx.pipe(rx.bufferTime(2, scheduler), rx.mergeAll()), 512],
  bufferCount: () => [rx.pipe(rx.bufferCount(10), rx.concatAll()), 20],
  windowCount: () => [rx.pipe(rx.windowCount(10), rx.mergeAll())],
  windowTime: ({ scheduler }) => [rx.pipe(rx.windowTime(2, scheduler), rx.mergeAll())],
  mapAsync: () => [mapAsync(async (packet) => packet, { concurrency: 4, limit: 300 }), INBOX],
  'mapAsync on windows': ({ scheduler }) => [
    rx.pipe(
      rx.bufferTime(2, scheduler),
      mapAsync(async (packets) => packets),
      rx.mergeAll(),
    ),
    INBOX + 1024,
  ],
  'groupBy, and mapAsync in each': () => [
    rx.pipe(
      rx.groupBy(({ data }) => numberOf(data) % FLOWS),
      rx.mergeMap((flow$) => flow$.pipe(mapAsync(async (packet) => packet, { limit: 300 }))),
    ),
    FLOWS * INBOX,
  ],
};

const isEven = ({ data }) => numberOf(data) % 2 === 0;
const options = { limit: 300 };

/** Each resolves when its source has ended. `take` waits while the consumer is stalled. */
const consumers = {
  sendAll: (source, { output }) => output.sendAll(source, options),
  mapAsync: (source, { take }) => source.pipe(mapAsync(take, options)).forEach(() => {}),
  async iterate(source, { take }) {
    for await (const packet of iterate(source, options)) await take(packet);
  },
  async toReadable(source, { take }) {
    for await (const packet of toReadable(source, options)) await take(packet);
  },
};

const upsets = {
  reset: ({ nic }) => void nic.reset(),
  'a reset by the device': ({ model }) => model.fault({ type: 'request-reset' }),
  configure: ({ nic }) => void nic.configure({ mtu: nic.info.mtu - 1 }),
  'link flap': async ({ model, clock }) => {
    model.fault({ type: 'link-down' });
    await clock.advance(1);
    model.fault({ type: 'link-up' });
  },
};

async function openWorld(format, queues) {
  const clock = new VirtualClock();
  const [model, controlModel, outModel] = [256, 64, 64].map((ringSize) =>
    createModel({ format, ringSize, txPages: 16, wire: 'none', clock }),
  );
  const open = (device, more) => clock.until(openNic(device, { clock, ...more }));
  const [nic, control] = [await open(model, { queues }), await open(controlModel)];
  const output = await open(outModel);
  const got = [];
  let stall;
  outModel.sent$.subscribe((frame) => got.push(numberOf(frame)));
  const world = { clock, model, nic, controlModel, control, outModel, output, got };
  return {
    ...world,
    scheduler: schedulerOn(clock),
    async take({ data }) {
      got.push(numberOf(data));
      await stall?.promise;
    },
    stall() {
      outModel.fault({ type: 'stall-wire' });
      stall = {};
      stall.promise = new Promise((resolve) => (stall.resume = resolve));
    },
    resume() {
      outModel.fault({ type: 'resume-wire' });
      stall.resume();
    },
  };
}

async function run({ format, queues, source, middle, consumer, before, during }) {
  const world = await openWorld(format, queues);
  const { clock, model, nic, control, controlModel, output, got } = world;
  const built = middle.map((name) => stages[name](world));
  // TX has a ring and a queue of its own, where the others have an inbox.
  const bound = built.reduce((sum, [, slack = 0]) => sum + slack, INBOX + 64 + 16);
  const done = consumers[consumer](
    sources[source](world).pipe(...built.map(([operator]) => operator)),
    world,
  );
  let failure;
  done.catch((error) => (failure = error));
  let heard = 0;
  control.packets$.subscribe(() => heard++);
  await clock.advance(2);

  let injected = 0;
  const pour = async (count) => {
    for (const end = injected + count; injected < end; await clock.advance(1)) {
      for (let n = 0; n < RATE; n++) model.inject(numbered(injected++));
    }
  };
  const waiting = () => nic.stats().rx.packets - got.length;
  const phase = async (names, count) => {
    for (const name of names) {
      await pour(count / 4);
      await upsets[name](world);
      await clock.advance(1);
    }
    await pour(count);
  };

  await phase(before, 200);
  world.stall();
  await phase(during, bound + 400);
  expect(failure).toBeUndefined();
  expect(waiting(), 'packets in memory behind a stalled consumer').toBeLessThanOrEqual(bound);
  controlModel.inject(numbered(0));
  await clock.advance();
  expect(heard, 'packets heard by a NIC that feeds nothing').toBe(1);

  world.resume();
  await clock.advance(200);
  expect(nic.snapshot().queues.map(({ rx }) => rx.state)).not.toContain('backpressured');
  await clock.until(nic.close());
  await clock.until(done, 1000);
  await clock.until(Promise.all([control.close(), output.close()]));

  const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
  const { packets, dropped } = nic.stats().rx;
  expect(new Set(got).size, 'packets that came once').toBe(got.length);
  expect(got.length).toBe(packets);
  expect(packets + total(dropped) + total(model.stats().dropped)).toBe(injected);
  expect(model.violations).toEqual([]);
}

const oneOf = (table) => fc.constantFrom(...Object.keys(table));

test(
  'any pipeline keeps memory bounded, never deadlocks, and delivers or counts each packet',
  { timeout: RUNS * 2000 },
  async () => {
    const pipeline = fc.record({
      format: fc.constantFrom(...formats),
      queues: fc.integer({ min: 1, max: 2 }),
      source: oneOf(sources),
      middle: fc.array(oneOf(stages), { maxLength: 4 }),
      consumer: oneOf(consumers),
      before: fc.array(oneOf(upsets), { maxLength: 2 }),
      during: fc.array(oneOf(upsets), { maxLength: 2 }),
    });
    await fc.assert(fc.asyncProperty(pipeline, run), { seed: SEED, numRuns: RUNS });
  },
);
