import { burstsOf, formats } from 'gvnic';
import { config, map } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { frames, numbered, numberOf, range } from '../../support/frames.js';
import { bench, gqiFormats, intercept, numbersIn, record, rig } from '../../support/rig.js';

const frameAt = (burst, index) =>
  burst.bytes(index).subarray(burst.offset(index), burst.offset(index) + burst.length(index));
const numbersOf = (burst) => range(burst.count).map((index) => numberOf(frameAt(burst, index)));

describe.each(formats)('%s', (format) => {
  test('a burst producer paced by credit$ reaches a burst consumer, jumbo frames too', async () => {
    const { nic, clock } = await rig({ format, ringSize: 256 });
    const seen = [];
    nic.rx[0].bursts$.subscribe((burst) => seen.push(...numbersOf(burst)));
    let next = 0;
    nic.tx[0].credit$.subscribe(() =>
      nic.tx[0].sendBurst((burst) => {
        for (; next < 3000; next++) {
          const frame = numbered(next, next % 50 === 0 ? 9000 : 64);
          const offset = burst.add(frame.length);
          if (offset < 0) return;
          burst.bytes.set(frame, offset);
        }
      }),
    );
    await clock.advance();
    expect(seen).toEqual(range(3000));
    expect(nic.stats()).toMatchObject({ tx: { sent: 3000 }, rx: { packets: 3000 } });
  });

  test('a retained burst stays whole through traffic and a reset', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    let kept;
    nic.rx[0].bursts$.subscribe((burst) => (kept ??= { burst, release: burst.retain() }));
    for (const frame of [numbered(0), numbered(1, 5000)]) model.inject(frame);
    await clock.advance();
    await clock.until(nic.reset());
    await clock.until(nic.sendAll(frames(500, 5000, 2)));
    expect(numbersOf(kept.burst)).toEqual([0, 1]);
    kept.release();
    kept.release();
    expect(() => kept.burst.length(0)).toThrow(/retain\(\)/);
  });

  test('retaining everything starves the ring, and releasing refills it with no packet to prompt it', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none', ringSize: 128 });
    const releases = [];
    nic.rx[0].bursts$.subscribe((burst) => releases.push(burst.retain()));
    for (const frame of frames(300)) {
      model.inject(frame);
      await clock.advance();
    }
    const starved = model.stats().received;
    expect(starved).toBeLessThanOrEqual(256);
    for (const release of releases) release();
    await clock.advance();
    // Real devices drop heavily with fewer than 64 buffers posted.
    for (const frame of frames(64)) model.inject(frame);
    expect(model.stats().received).toBe(starved + 64);
  });

  test('a TX burst that throws sends nothing, and loses no credit', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    const wire = record(model.sent$);
    const [tx] = nic.tx;
    tx.sendBurst((burst) => burst.push(numbered(0)));
    const spoilt = (burst) => {
      for (const size of [64, 9000, 300]) burst.push(numbered(99, size));
      throw new Error('oops');
    };
    for (const _ of range(300)) expect(() => tx.sendBurst(spoilt)).toThrow('oops');
    expect(tx.sendBurst((burst) => frames(5, 9000, 1).forEach((frame) => burst.push(frame)))).toBe(
      5,
    );
    await clock.advance();
    expect(numbersIn(wire)).toEqual(range(6));
    expect(nic.stats().tx).toMatchObject({ sent: 6, cancelled: 900, inFlight: 0 });
  });
});

test('bursts throw after their callback, and for indices that they do not have', async () => {
  const { nic, model, clock } = await rig();
  let rx, tx, outOfRange;
  nic.rx[0].bursts$.subscribe((burst) => {
    rx = burst;
    outOfRange = [1, -1, 0.5].map((index) => {
      try {
        return burst.offset(index);
      } catch (error) {
        return error.name;
      }
    });
  });
  model.inject(numbered(0));
  await clock.advance();
  nic.tx[0].sendBurst((burst) => (tx = burst));
  expect(outOfRange).toEqual(['RangeError', 'RangeError', 'RangeError']);
  for (const use of ['bytes', 'view', 'offset', 'length', 'packet', 'retain']) {
    expect(() => rx[use](0)).toThrow(expect.objectContaining({ code: 'burst-expired' }));
  }
  expect(() => tx.add(64)).toThrow(expect.objectContaining({ code: 'burst-expired' }));
});

test('a burst never overtakes frames that wait, and one cut by a reset is cancelled', async () => {
  const { nic, model, clock } = await rig();
  const wire = record(model.sent$);
  void nic.send(numbered(0));
  nic.tx[0].sendBurst((burst) => burst.push(numbered(1)));
  await clock.advance();
  const count = nic.tx[0].sendBurst((burst) => {
    burst.push(numbered(2));
    void nic.reset();
  });
  expect([count, nic.tx[0].sendBurst(expect.unreachable)]).toEqual([0, 0]);
  await clock.advance();
  expect([numbersIn(wire), nic.stats().tx.cancelled]).toEqual([[0, 1], 1]);
});

test('editing a burst in place does not change the packets of other subscribers', async () => {
  const { nic, model, clock } = await rig();
  nic.rx[0].bursts$.subscribe((burst) => frameAt(burst, 0).fill(0));
  const received = record(nic.packets$);
  model.inject(numbered(4));
  await clock.advance();
  expect(numbersIn(received)).toEqual([4]);
});

test('a subscriber that throws harms neither the device nor another subscriber', async () => {
  const { nic, clock } = await rig({ ringSize: 64 });
  const reported = new Set();
  const allReported = new Promise((resolve) => {
    config.onUnhandledError = (error) => reported.add(error.message).size === 3 && resolve();
  });
  onTestFinished(() => void (config.onUnhandledError = null));
  const throwing = (name) => {
    let thrown = false;
    return () => {
      if (thrown) return;
      thrown = true;
      throw new Error(name);
    };
  };
  nic.packets$.subscribe(throwing('packets'));
  nic.rx[0].bursts$.subscribe(throwing('bursts'));
  nic.state$.subscribe(throwing('state'));
  const received = record(nic.packets$);
  await clock.until(nic.sendAll(frames(500)));
  await clock.advance();
  await allReported;
  expect(numbersIn(received)).toEqual(range(500));
});

test('a subscriber may reset or close the NIC from its callback', async () => {
  const { nic, model, clock } = await rig();
  const received = record(nic.packets$);
  nic.packets$.subscribe(({ data }) => {
    if (numberOf(data) === 5) void nic.reset();
    if (numberOf(data) === 400) void nic.close();
  });
  for (const frame of frames(600)) model.inject(frame);
  await clock.advance();
  expect([numbersIn(received), received.completed, nic.state]).toEqual([
    range(600),
    true,
    'closed',
  ]);
});

test('a busy queue yields to the event loop', async () => {
  const { nic, model, clock } = await rig({ ringSize: 4096 });
  let [count, countAtOtherTask] = [0, 0];
  nic.packets$.subscribe(() => count++ === 0 && clock.defer(() => (countAtOtherTask = count)));
  for (const frame of frames(4000)) model.inject(frame);
  await clock.advance();
  expect([count, countAtOtherTask]).toEqual([4000, 512]);
});

test.each(formats)(
  '%s finds a packet that lands just before the re-arm, for which GQI raises no interrupt',
  async (format) => {
    let port;
    const { model, open, clock } = bench({
      format,
      wire: (given) => ((port = given), { carry: () => true }),
    });
    let race = false;
    const device = intercept(model, (bus) => ({
      write(bar, offset, width, value) {
        if (race && value === (gqiFormats.includes(format) ? 0xa0 : 0x19)) {
          race = false;
          // 64 at once, so that the device reports them now.
          for (const bytes of frames(64, 64, 1)) {
            port.deliver({
              memory: { bytes, view: new DataView(bytes.buffer) },
              offset: 0,
              length: 64,
            });
          }
          model.fault({ type: 'forget-event' });
        }
        bus.write(bar, offset, width, value);
      },
    }));
    const received = record((await open({}, device)).packets$);
    race = true;
    model.inject(numbered(0));
    await clock.advance();
    expect(numbersIn(received)).toEqual(range(65));
  },
);

test.each(formats)('a tally hears of the frames of its own bursts alone (%s)', async (format) => {
  const { nic, clock } = await rig({ format });
  const tally = { sent: 0, unconfirmed: 0, cancelled: 0 };
  const forwarding = nic.rx[0].bursts$.subscribe((received) => {
    forwarding.unsubscribe();
    nic.tx[0].sendBurst((burst) => burst.forward(received, 0), tally);
  });
  nic.tx[0].sendBurst((burst) => burst.push(numbered(1)), tally);
  nic.tx[0].sendBurst((burst) => burst.push(numbered(2)));
  await clock.advance();
  nic.tx[0].sendBurst((burst) => burst.add(60), tally);
  await clock.until(nic.reset());
  expect(tally).toEqual({ sent: 2, unconfirmed: 1, cancelled: 0 });
  expect(() => nic.tx[0].sendBurst(() => {}, {})).toThrow(/A tally/);
});

test('burstsOf has the queues that are added later, and ends with the NIC', async () => {
  const { nic, model, clock } = await rig();
  const queues = record(burstsOf(nic).pipe(map(({ queue }) => queue)));
  await clock.until(nic.configure({ queues: 2, rssTable: [1] }));
  await clock.advance();
  model.inject(numbered(1));
  await clock.advance();
  await clock.until(nic.close());
  expect(queues).toEqual({ values: [1], error: undefined, completed: true });
});
