// What sendAll does with the frames that it has accepted, and with windows of them.
import { toWritable } from 'gvnic/node-streams';
import { scenario } from 'gvnic/testing';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';
import { rxState, threeNics } from '../../support/consumers.js';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';
import { numbersIn, pour, record, rig } from '../../support/rig.js';
import { arp, staticHost } from '../host/lan.js';

const packets = (count, from = 0) => frames(count, 64, from).map((data) => ({ data }));

async function stalled() {
  const parts = await rig({ wire: 'none', ringSize: 64, format: 'gqi-qpl' });
  parts.model.fault({ type: 'stall-wire' });
  const resume = () => parts.model.fault({ type: 'resume-wire' });
  return { ...parts, resume, wire: record(parts.model.sent$) };
}

describe('frames that wait when the source ends', () => {
  // Together they are more than a TX queue keeps.
  const long = { data: ipFrame({ protocol: 'tcp', payload: new Uint8Array(60_000) }), mss: 8000 };
  const accepted$ = rx.from(Array(1500).fill(long));

  test.each([
    ['completes', () => accepted$],
    [
      'is aborted',
      (stop) =>
        rx.concat(
          accepted$,
          rx.defer(() => (stop.abort(), rx.NEVER)),
        ),
    ],
    [
      'fails',
      () =>
        rx.concat(
          accepted$,
          rx.throwError(() => new Error('broken')),
        ),
    ],
  ])('are all sent, if it %s', async (_, source) => {
    const { nic, clock } = await rig({ wire: 'none' });
    const stop = new AbortController();
    nic.sendAll(source(stop), { signal: stop.signal }).catch(() => {});
    await clock.advance(10);
    expect(nic.stats().tx).toMatchObject({ sent: 1500, cancelled: 0 });
  });

  test('are cancelled and counted if the NIC closes', async () => {
    const { nic, clock } = await stalled();
    const sending = nic.sendAll(rx.from(frames(1000)));
    await clock.until(nic.close());
    expect(await sending).toEqual({ sent: 0, unconfirmed: 64, cancelled: 936, dropped: 0 });
  });

  test('get their turn beside a flood that never ends', async () => {
    let [allowed, port] = [0, undefined];
    const wire = (given) => ((port = given), { carry: () => allowed > 0 && allowed-- > 0 });
    const { nic, clock } = await rig({ format: 'gqi-qpl', ringSize: 64, wire });
    const flood$ = new rx.Subject();
    void nic.sendAll(flood$, { overflow: 'drop-newest' });
    const flood = () => frames(500).forEach((frame) => flood$.next(frame));
    flood();
    let summary;
    void nic.sendAll(rx.from(frames(300))).then((given) => (summary = given));
    for (const _ of range(30)) {
      flood();
      allowed = 64;
      port.resume();
      await clock.advance();
    }
    expect(summary).toMatchObject({ sent: 300 });
  });
});

describe('an array', () => {
  test('of packets is a window, which may be empty', async () => {
    const { nic, clock, wire, resume } = await stalled();
    const windows = [packets(500), [], [numbered(500), ...packets(2, 501)]];
    const sending = nic.sendAll(rx.from(windows));
    resume();
    expect(await clock.until(sending)).toMatchObject({ sent: 503, dropped: 0 });
    expect(numbersIn(wire)).toEqual(range(503));
  });

  test('of bare bytes is one frame in pieces', async () => {
    const { nic, clock, wire, resume } = await stalled();
    resume();
    const frame = numbered(7);
    await clock.until(nic.sendAll(rx.of([frame.subarray(0, 20), frame.subarray(20)])));
    expect(wire.values).toEqual([frame]);
  });
});

describe('a window', () => {
  test('from bufferTime holds RX back', async () => {
    const { a, c, scheduler } = await threeNics();
    c.model.fault({ type: 'stall-wire' });
    void c.nic.sendAll(a.nic.packets$.pipe(rx.bufferTime(2, scheduler)), { limit: 1 });
    await pour(a, 3000, { gapMs: 1 });
    expect(rxState(a.nic)).toBe('backpressured');
    expect(a.nic.stats().rx.packets).toBeLessThan(700);
  });

  test('is one value to the limit, and its frames are counted when it is dropped', async () => {
    const { nic, clock, resume } = await stalled();
    let drops = 0;
    const options = { limit: 2, overflow: 'drop-newest', onDrop: () => drops++ };
    const sending = nic.sendAll(rx.from(range(4).map(() => packets(1000))), options);
    resume();
    expect(await clock.until(sending)).toMatchObject({ sent: 2000, dropped: 2000 });
    expect([drops, nic.stats().tx.dropped.overflow]).toEqual([2, 2000]);
  });

  test('with a bad frame loses only that frame, or those after it', async () => {
    const { nic, clock, wire, resume } = await stalled();
    resume();
    const window = [...packets(1), { data: new Uint8Array(3) }, ...packets(1, 1)];
    const dropping = nic.sendAll([window], { invalid: 'drop' });
    expect(await clock.until(dropping)).toMatchObject({ sent: 2, dropped: 1 });
    await expect(clock.until(nic.sendAll([window]))).rejects.toThrow(/frame of 3 bytes/);
    await clock.advance();
    expect(numbersIn(wire)).toEqual([0, 1, 0]);
  });

  test('can be written to a Writable', async () => {
    const { nic, clock } = await rig();
    const { summary } = toWritable(nic).end(packets(3));
    expect(await clock.until(summary)).toMatchObject({ sent: 3 });
  });

  test('of datagrams can be given to a socket', async () => {
    const { host, clock, arrive } = await staticHost();
    await arrive(arp());
    const datagram = { data: new Uint8Array(1), address: '10.0.0.1', port: 1 };
    const sending = host
      .udp(7)
      .sendAll(rx.of(Array(3000).fill(datagram), [], datagram), { limit: 2 });
    expect(await clock.until(sending)).toEqual({
      sent: 3001,
      unconfirmed: 0,
      cancelled: 0,
      dropped: 0,
    });
  });

  test('is checked frame by frame in a scenario', async () => {
    const app = ({ nic }) => nic.sendAll(nic.packets$.pipe(rx.bufferCount(5)));
    const report = await scenario({ app, should: { forward: true } }, ({ arrive, frames }) =>
      arrive(frames(20)),
    );
    expect(report.left).toBe(20);
  });
});
