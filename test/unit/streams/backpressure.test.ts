import { Readable } from 'node:stream';
import { formats, fromIterable, iterate, mapAsync } from 'gvnic';
import { filter, map, merge, Subject, take } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { frames, numbered, numberOf, range } from '../../support/frames.js';
import { numbersIn, pour, record, resetCauses, rig } from '../../support/rig.js';

async function stalled(options = {}) {
  const parts = await rig({ wire: 'none', ringSize: 64, format: 'gqi-qpl', ...options });
  parts.model.fault({ type: 'stall-wire' });
  return {
    ...parts,
    wire: record(parts.model.sent$),
    resume: () => parts.model.fault({ type: 'resume-wire' }),
  };
}

describe.each(formats)('%s', (format) => {
  test('a forwarder into a stalled wire drops only at the first device, and resumes by itself', async () => {
    const out = await stalled({ format });
    const { clock } = out;
    const input = await rig({ format, wire: 'none', ringSize: 256 }, {}, clock);
    const [pressure, rxState] = [record(out.nic.pressure$), record(input.nic.rx[0].state$)];
    const done = out.nic.sendAll(
      input.nic.packets$.pipe(
        filter(() => true),
        map(({ data }) => data),
      ),
    );

    await pour(input, 2000);
    const held = { ...out.nic.stats().tx, taken: input.nic.stats().rx.packets };
    await pour(input, 8000, { from: 2000 });
    await clock.advance(5000);
    expect({ ...out.nic.stats().tx, taken: input.nic.stats().rx.packets }).toEqual(held);
    expect(held.waiting).toBe(256);
    expect([pressure.values, rxState.values]).toEqual([
      [false, true],
      ['flowing', 'backpressured'],
    ]);

    out.resume();
    await clock.advance();
    const { received, dropped } = input.model.stats();
    expect(received + dropped.noBuffer).toBe(10_000);
    await pour(input, 100, { from: 10_000 });
    await clock.until(input.nic.close());
    expect(await clock.until(done)).toEqual({
      sent: received + 100,
      unconfirmed: 0,
      cancelled: 0,
      dropped: 0,
    });
    expect(numbersIn(out.wire)).toEqual([...range(received), ...range(100, 10_000)]);
    expect([pressure.values.at(-1), resetCauses(out.nic)]).toEqual([false, []]);
  });

  test('a slow for await holds RX back, and through a loopback the sender too', async () => {
    const { nic, clock } = await rig({ format, ringSize: 64 });
    const seen = [];
    let mostAhead = 0;
    const consume = async () => {
      for await (const { data } of nic) {
        mostAhead = Math.max(mostAhead, nic.stats().tx.sent - seen.length);
        if (seen.push(numberOf(data)) === 1500) break;
        await new Promise((resolve) => clock.setTimeout(resolve, 1));
      }
    };
    await clock.until(Promise.all([consume(), nic.sendAll(frames(1500))]));
    expect(seen).toEqual(range(1500));
    expect(mostAhead).toBeLessThanOrEqual(256 + 2 * 64);
  });

  test('a consumer that stays paused through resets holds no more than one ring', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none', ringSize: 64 });
    const packets = iterate(nic.packets$, { limit: 1 });
    void packets.next();
    for (const round of range(10)) {
      await pour({ model, clock }, 100, { from: 100 * round });
      await clock.until(nic.reset());
    }
    const { received } = model.stats();
    expect(received).toBeLessThanOrEqual(2 * 64);
    await clock.until(nic.close());
    const { packets: delivered, dropped } = nic.stats().rx;
    expect([delivered, dropped.closed]).toEqual([2, received - 2]);
  });
});

describe('sources that can pause', () => {
  function* counting(pulled) {
    try {
      for (;;) yield numbered(pulled.count++);
    } finally {
      pulled.closed = true;
    }
  }
  const kinds = {
    'an iterable': (source) => source,
    'an async iterable': async function* (source) {
      yield* source;
    },
    'a Node stream': (source) => Readable.from(source, { highWaterMark: 4 }),
    'fromIterable through operators': (source) => fromIterable(source).pipe(map((frame) => frame)),
  };

  test.each(Object.keys(kinds))(
    '%s is not pulled under pressure, and is closed when stopped',
    async (kind) => {
      const { nic, clock, wire, resume } = await stalled();
      const pulled = { count: 0, closed: false };
      const controller = new AbortController();
      const done = nic.sendAll(kinds[kind](counting(pulled)), {
        signal: controller.signal,
        limit: 1,
      });
      await clock.advance(100);
      expect(pulled.count).toBeGreaterThanOrEqual(64 + 256);
      expect(pulled.count).toBeLessThanOrEqual(64 + 256 + 5);
      controller.abort();
      resume();
      expect(await clock.until(done)).toMatchObject({ sent: 320, dropped: 0 });
      expect([numbersIn(wire), pulled.closed]).toEqual([range(320), true]);
    },
  );

  test('merged sources all pause, however small the limit', async () => {
    const { nic, clock, resume } = await stalled();
    const done = nic.sendAll(merge(...range(5).map(() => fromIterable(frames(500)))), { limit: 1 });
    await clock.advance();
    resume();
    expect(await clock.until(done)).toMatchObject({ sent: 2500, dropped: 0 });
  });

  test('an error in the source rejects, and the frames before it still go out', async () => {
    const { nic, clock, model } = await rig();
    const wire = record(model.sent$);
    const source = (function* () {
      yield* frames(3);
      throw new Error('disk on fire');
    })();
    await expect(clock.until(nic.sendAll(source))).rejects.toThrow('disk on fire');
    await clock.advance();
    expect(numbersIn(wire)).toEqual([0, 1, 2]);
  });

  test('a bad frame ends the stream, or is dropped and counted on request', async () => {
    const { nic, clock } = await rig();
    const mixed = [numbered(0), new Uint8Array(3), numbered(1)];
    await expect(clock.until(nic.sendAll(mixed))).rejects.toMatchObject({ code: 'invalid-frame' });
    expect(await clock.until(nic.sendAll(mixed, { invalid: 'drop' }))).toMatchObject({
      sent: 2,
      dropped: 1,
    });
    expect(nic.stats().tx.dropped.invalid).toBe(1);
    await expect(nic.sendAll(numbered(0))).rejects.toThrow(/For one frame, use send/);
  });
});

describe('a source that cannot pause', () => {
  test.each([
    ['drop-newest', range(330)],
    ['drop-oldest', [...range(320), ...range(10, 990)]],
  ])('follows the policy %s, and drops are counted', async (overflow, survivors) => {
    const { nic, clock, wire, resume } = await stalled();
    const source = new Subject();
    const done = nic.sendAll(source, { limit: 10, overflow });
    for (const frame of frames(1000)) source.next(frame);
    resume();
    await clock.advance();
    source.complete();
    expect(await clock.until(done)).toMatchObject({ sent: 330, dropped: 670 });
    expect([numbersIn(wire), nic.stats().tx.dropped.overflow]).toEqual([survivors, 670]);
  });

  test('is an error by default, which names the way out', async () => {
    const { nic } = await stalled();
    const source = new Subject();
    const done = nic.sendAll(source);
    for (const frame of frames(5000)) source.next(frame);
    await expect(done).rejects.toMatchObject({
      code: 'overflow',
      message: expect.stringMatching(/drop-oldest/),
    });
    expect(source.observed).toBe(false);
  });

  test('sends that ignore pressure are cancelled beyond a bound', async () => {
    const { nic } = await stalled();
    const frame = numbered(0, 9000);
    const sends = range(8000).map(() => nic.send(frame));
    expect(await sends.at(-1)).toEqual({ status: 'cancelled', reason: 'overflow' });
    expect(nic.stats().tx.waiting * 9000).toBeLessThan(64 * 2 ** 20);
  });
});

test('pressure has hysteresis: on at 256 waiting frames, off at 64', async () => {
  let allowed = 0;
  let port;
  const wire = (given) => ((port = given), { carry: () => allowed > 0 && allowed-- > 0 });
  const { nic, clock } = await rig({ format: 'gqi-qpl', ringSize: 64, wire });
  const waitingAtChange = [];
  nic.pressure$.subscribe((on) => waitingAtChange.push([on, nic.stats().tx.waiting]));
  for (const frame of frames(400)) void nic.send(frame);
  for (const _ of range(400)) {
    allowed = 1;
    port.resume();
    await clock.advance();
  }
  expect(waitingAtChange).toEqual([
    [false, 0],
    [true, 256],
    [false, 64],
  ]);
});

describe('mapAsync', () => {
  test('keeps order and its concurrency limit, and holds RX back', async () => {
    const { nic, model, clock } = await rig({ wire: 'none', ringSize: 64 });
    let [running, most] = [0, 0];
    const slow = async (packet) => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => clock.setTimeout(resolve, 1 + (packet.data[16] % 5)));
      running--;
      return packet;
    };
    const results = record(nic.packets$.pipe(mapAsync(slow, { concurrency: 4 })));
    await pour({ model, clock }, 3000);
    expect(nic.stats().rx.packets).toBe(4 + 256);
    await clock.advance(2000);
    expect([numbersIn(results), most]).toEqual([range(model.stats().received), 4]);
  });

  test('passes pressure on from a sink', async () => {
    const { nic, clock, resume } = await stalled();
    let calls = 0;
    const done = nic.sendAll(
      fromIterable(frames(2000)).pipe(
        mapAsync(async (frame) => (calls++, frame), { concurrency: 8 }),
      ),
      { limit: 1 },
    );
    await clock.advance();
    expect(calls).toBe(64 + 256 + 8);
    resume();
    expect(await clock.until(done)).toMatchObject({ sent: 2000 });
  });

  test('a consumer that fails or leaves lets go of the queue', async () => {
    const { nic, clock } = await rig({ ringSize: 64 });
    const failed = record(
      nic.packets$.pipe(mapAsync(() => Promise.reject(new Error('no')), { limit: 1 })),
    );
    record(
      nic.packets$.pipe(
        mapAsync(async (packet) => packet, { limit: 1 }),
        take(3),
      ),
    );
    const received = record(nic.packets$);
    await clock.until(nic.sendAll(frames(1000)));
    await clock.advance();
    expect([failed.error.message, numbersIn(received)]).toEqual(['no', range(1000)]);
  });
});
