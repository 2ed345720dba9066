// The option `sources`, which names what a full consumer holds.
import { iterate, mapAsync } from 'gvnic';
import { scenario } from 'gvnic/testing';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';
import { rxState, stuck, stuckConsumers, threeNics } from '../../support/consumers.js';
import { range } from '../../support/frames.js';
import { eventsOf, pour, record } from '../../support/rig.js';
import { schedulerOn } from '../../support/scheduler.js';
import { staticHost, udp } from '../host/lan.js';

/** Copies that a timer puts into a Subject. Nothing leads back from them to their source. */
function untraceable(values$, clock) {
  const subject = new rx.Subject();
  values$.subscribe(({ data }) => clock.setTimeout(() => subject.next(data.slice()), 2));
  return subject;
}

test.each(Object.keys(stuckConsumers))(
  '%s holds a NIC that nothing leads back to',
  async (name) => {
    const { a, c, clock } = await threeNics();
    const copies$ = untraceable(a.nic.packets$, clock);
    stuckConsumers[name](copies$, { sources: [a.nic], limit: 10 }, c);
    await pour(a, 3000, { gapMs: 1, length: 1400 });
    expect(rxState(a.nic)).toBe('backpressured');
    expect(a.nic.stats().rx.packets).toBeLessThan(1000);
  },
);

test('without it, the same pipeline fails, and the error names the option', async () => {
  const { a, clock } = await threeNics();
  const log = record(untraceable(a.nic.packets$, clock).pipe(stuck({ limit: 10 })));
  await pour(a, 200, { gapMs: 1 });
  expect(log.error).toMatchObject({ code: 'overflow' });
  expect(log.error.message).toMatch(/the option sources/);
});

test('a named NIC is let go when the consumer has room, and nothing is lost', async () => {
  const { a, clock } = await threeNics();
  const slow = mapAsync(() => new Promise((done) => clock.setTimeout(done, 1)), {
    sources: [a.nic],
    limit: 10,
  });
  const log = record(untraceable(a.nic.packets$, clock).pipe(slow));
  await pour(a, 250);
  await clock.advance(1000);
  expect([log.values.length, log.error, rxState(a.nic)]).toEqual([250, undefined, 'flowing']);
});

test('a named queue is held alone, and a named NIC with the queues that it gains', async () => {
  const { a, b, clock } = await threeNics({ queues: 2 });
  const values = new rx.Subject();
  const subscription = values.pipe(stuck({ sources: [a.nic.rx[1], b.nic] })).subscribe();
  for (const n of range(300)) values.next(n);
  await clock.until(b.nic.configure({ queues: 2 }));
  await clock.advance();
  const states = () => [a, b].flatMap(({ nic }) => [rxState(nic, 0), rxState(nic, 1)]);
  expect(states()).toEqual(['flowing', 'backpressured', 'backpressured', 'backpressured']);
  subscription.unsubscribe();
  await clock.advance();
  expect(new Set(states())).toEqual(new Set(['flowing']));
});

test('a named socket holds the queue that brings it datagrams', async () => {
  const { host, nic, clock, arrive } = await staticHost();
  const socket = host.udp(2000);
  record(untraceable(socket.datagrams$, clock).pipe(stuck({ sources: [socket], limit: 10 })));
  for (const _ of range(20)) {
    await arrive(...range(10).map(() => udp()));
    await clock.advance(1);
  }
  expect(rxState(nic)).toBe('backpressured');
  expect(host.stats().datagramsReceived).toBeLessThan(60);
});

test('both inputs of zip are held, though their packets are projected away', async () => {
  const { a, b } = await threeNics();
  const sources = [a.nic, b.nic];
  record(rx.zip(a.nic.packets$, b.nic.packets$, () => 0).pipe(stuck({ sources })));
  for (const _ of range(10)) for (const side of [a, b]) await pour(side, 128);
  expect([rxState(a.nic), rxState(b.nic)]).toEqual(['backpressured', 'backpressured']);
});

describe('a NIC that only looks like a source', () => {
  async function withLatest(options) {
    const { a, b, clock, scheduler } = await threeNics();
    const lengths$ = a.nic.packets$.pipe(
      rx.withLatestFrom(b.nic.packets$, ({ data }) => data.length),
      rx.delay(1, scheduler),
    );
    record(lengths$.pipe(stuck({ name: 'meter', ...options(a.nic) })));
    for (const _ of range(10)) for (const side of [b, a]) await pour(side, 128, { gapMs: 1 });
    await clock.advance(6000);
    return { a, b };
  }

  test('is held on a guess, and the hold event names the option', async () => {
    const { b } = await withLatest(() => ({}));
    expect(eventsOf(b.nic, 'hold')[0].message).toMatch(/meter only guessed .* the option sources/);
  });

  test('is left alone once the real source is named, whose hold is no guess', async () => {
    const { a, b } = await withLatest((nic) => ({ sources: [nic] }));
    expect([rxState(a.nic), rxState(b.nic)]).toEqual(['backpressured', 'flowing']);
    expect(eventsOf(a.nic, 'hold')[0].message).not.toMatch(/sources/);
  });
});

test('a flood follows the limit exactly while the named sources have been silent', async () => {
  const { a } = await threeNics();
  let dropped = 0;
  const options = { sources: [a.nic], limit: 10, overflow: 'drop-newest', onDrop: () => dropped++ };
  record(rx.range(1000).pipe(stuck(options)));
  expect(dropped).toBe(1000 - 1 - 10);
});

test("a socket's sendAll that names its own NIC still hears the answer to ARP", async () => {
  const { host, nic, clock, arrive } = await staticHost();
  const datagrams$ = new rx.Subject();
  void host.udp(2000).sendAll(datagrams$, { sources: [nic], undeliverable: 'drop' });
  datagrams$.next({ data: new Uint8Array(1), address: '10.0.0.1', port: 1 });
  await arrive();
  await clock.advance(1);
  expect(rxState(nic)).toBe('flowing');
});

test("the kit's NIC and its queues can be named", async () => {
  const app = ({ nic, clock }) =>
    nic.sendAll(
      nic.packets$.pipe(
        rx.map(({ data }) => data.slice()),
        rx.delay(1, schedulerOn(clock)),
      ),
      { sources: [nic, nic.rx[0]] },
    );
  const report = await scenario({ app, should: { forward: true } }, ({ arrive, frames }) =>
    arrive(frames(50)),
  );
  expect(report.left).toBe(50);
});

test.each([
  [(nic) => ({ sources: nic }), /must be an array .* such as \[nic\]/],
  [(nic) => ({ sources: [nic, nic.packets$] }), /sources\[1\] .* nic, and not nic.packets\$/],
  [(nic) => ({ sources: [nic.tx[0]] }), /sources\[0\] is not a NIC, an RX queue or a socket/],
  [() => ({ sources: [undefined] }), /sources\[0\] is not a NIC/],
  [(nic) => ({ sources: [nic], hold: false }), /hold: false holds no sources/],
])('a list that makes no sense is refused: %#', async (options, message) => {
  const { a } = await threeNics();
  await expect(a.nic.sendAll([], options(a.nic))).rejects.toThrow(message);
  await expect(iterate(rx.NEVER, options(a.nic)).next()).rejects.toThrow(message);
});
