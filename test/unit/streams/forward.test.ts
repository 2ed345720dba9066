import fc from 'fast-check';
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, numbered, range } from '../../support/frames.js';
import { numbersIn, record, rig } from '../../support/rig.js';

const ways = {
  forward: (tx, burst) =>
    tx.sendBurst((out) => range(burst.count).every((index) => out.forward(burst, index))),
  forwardAll: (tx, burst) => tx.sendBurst((out) => out.forwardAll(burst)),
};

/** A NIC that forwards what it can, and drops the rest. */
async function forwarderBy(way, format, modelOptions = {}, nicOptions = {}) {
  const parts = await rig({ format, wire: 'none', ringSize: 64, ...modelOptions }, nicOptions);
  const { nic, model, clock } = parts;
  nic.rx[0].bursts$.subscribe((burst) => {
    if (nic.state === 'running') ways[way](nic.tx[0], burst);
  });
  const pour = async (list) => {
    for (const [at, frame] of list.entries()) {
      model.inject(frame);
      if (at % 16 === 15) await clock.advance();
    }
    await clock.advance();
  };
  return { ...parts, pour, wire: record(model.sent$) };
}

/** Changes a packet after forwarding it, which shows on the wire only if there was no copy. */
async function isSentInPlace({ nic, model, clock }) {
  const wire = record(model.sent$);
  const subscription = nic.rx[0].bursts$.subscribe((burst) =>
    nic.tx[0].sendBurst((out) => {
      out.forward(burst, 0);
      burst.bytes(0)[burst.offset(0)] = 0xee;
    }),
  );
  model.inject(numbered(1));
  await clock.advance();
  subscription.unsubscribe();
  return wire.values.at(-1)[0] === 0xee;
}

const cases = formats.flatMap((format) => Object.keys(ways).map((way) => [format, way]));

describe.each(cases)('%s, by %s', (format, way) => {
  const forwardAll = ways[way];
  const forwarder = forwarderBy.bind(undefined, way);
  const inPlace = format.endsWith('rda');

  test('frames of every length leave whole and in order, over many laps', async () => {
    const { pour, wire, nic } = await forwarder(format);
    await pour(
      range(2000).map((number) => numbered(number, number % 97 === 0 ? 9000 : 60 + number)),
    );
    expect(numbersIn(wire)).toEqual(range(2000));
    expect(nic.stats().tx.sent).toBe(2000);
  });

  test(`the device reads a forwarded frame from ${inPlace ? 'its RX buffer' : 'a copy'}`, async () => {
    expect(await isSentInPlace(await rig({ format, wire: 'none' }))).toBe(inPlace);
  });

  test('behind a stalled wire no buffer is reused, and RX is not starved', async () => {
    const { pour, wire, model, clock } = await forwarder(format, {}, { txRingSize: 1024 });
    model.fault({ type: 'stall-wire' });
    await pour(frames(400));
    model.fault({ type: 'resume-wire' });
    await clock.advance();
    expect(numbersIn(wire)).toEqual(range(400));
  });

  test('what cannot be sent is counted and left out, and the rest of its burst goes', async () => {
    const { pour, wire, nic } = await forwarder(format, {}, { mtu: 1500 });
    await pour([numbered(0), numbered(9).subarray(0, 14), numbered(1, 1514)]);
    expect([numbersIn(wire), nic.stats().tx.dropped.invalid]).toEqual([[0, 1], 1]);

    const tagged = numbered(2, 1518).with(12, 0x81).with(13, 0);
    const wide = await rig({ format, wire: 'none' });
    wide.nic.rx[0].bursts$.subscribe((burst) => forwardAll(nic.tx[0], burst));
    for (const frame of [numbered(9, 1515), tagged, numbered(9, 1519)]) wide.model.inject(frame);
    await wide.clock.advance();
    await pour([]);
    expect([wire.values.slice(2), nic.stats().tx.dropped.invalid]).toEqual([[tagged], 3]);
  });

  test('resets, and bursts that throw, give every borrowed buffer back', async () => {
    const { pour, wire, model, clock, nic } = await forwarder(format, {}, { txRingSize: 1024 });
    model.fault({ type: 'stall-wire' });
    for (let round = 0; round < 5; round++) {
      await pour(frames(48));
      await clock.until(nic.reset());
      await clock.advance();
    }
    expect(nic.stats().tx).toMatchObject({ unconfirmed: 240, sent: 0 });

    model.fault({ type: 'resume-wire' });
    const thrower = nic.rx[0].bursts$.subscribe((burst) => {
      const regret = (out) => (out.forward(burst, 0), out.add(1));
      expect(() => nic.tx[0].sendBurst(regret)).toThrow(/bytes/);
    });
    await pour(frames(3200));
    thrower.unsubscribe();
    expect(numbersIn(wire)).toEqual(range(3200));
    expect(nic.stats().tx.cancelled).toBe(200);

    expect(await isSentInPlace({ nic, model, clock })).toBe(inPlace);
  });

  test('a packet can go out twice, and to another NIC', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none', ringSize: 64 });
    const other = await rig({ format, wire: 'none' }, {}, clock);
    const [near, far] = [record(model.sent$), record(other.model.sent$)];
    nic.rx[0].bursts$.subscribe((burst) =>
      [nic, nic, other.nic].forEach(({ tx }) => forwardAll(tx[0], burst)),
    );
    for (const frame of frames(300)) {
      model.inject(frame);
      await clock.advance();
    }
    expect(numbersIn(near)).toEqual(range(300).flatMap((number) => [number, number]));
    expect(numbersIn(far)).toEqual(range(300));
  });

  test('any bytes survive the copies, those that spell a NaN too', async () => {
    const { pour, wire } = await forwarder(format);
    const bytes = fc.array(fc.constantFrom(0, 1, 0x7f, 0x80, 0xf0, 0xf7, 0xff), {
      minLength: 60,
      maxLength: 700,
      size: 'max',
    });
    const sent = fc.sample(bytes, { seed: 1, numRuns: 300 }).map((list) => Uint8Array.from(list));
    await pour(sent);
    expect(wire.values.map((frame) => Buffer.from(frame).toString('hex'))).toEqual(
      sent.map((frame) => Buffer.from(frame).toString('hex')),
    );
  });
});

test('a missed frame keeps its RX buffer for as long as the device may still name its tag', async () => {
  const parts = await forwarderBy('forwardAll', 'dqo-rda', {}, { txRingSize: 1024 });
  // Half of the pool, which is all that it lends.
  parts.model.fault({ type: 'miss', count: 64 });
  await parts.pour(frames(64));
  await parts.clock.advance(5000);
  expect(await isSentInPlace(parts)).toBe(false);
  await parts.clock.advance(62_000);
  expect(await isSentInPlace(parts)).toBe(true);
});

test('a queue whose other buffers are retained goes on when TX gives its own back', async () => {
  const { nic, model, clock } = await rig({ format: 'gqi-rda', wire: 'none', ringSize: 64 });
  model.fault({ type: 'stall-wire' });
  let seen = 0;
  nic.rx[0].bursts$.subscribe((burst) => {
    if (seen < 64) ways.forward(nic.tx[0], burst);
    else if (seen < 128) burst.retain();
    seen += burst.count;
  });
  const arrive = () => (frames(64).forEach((frame) => model.inject(frame)), clock.advance());
  for (let round = 0; round < 3; round++) await arrive();
  expect(seen).toBe(128);
  model.fault({ type: 'resume-wire' });
  await clock.advance();
  await arrive();
  expect(seen).toBe(192);
});

/** Receives `count` frames as one burst, and retains it. */
async function retainedBurst({ nic, model, clock }, count) {
  const bursts = [];
  nic.rx[0].bursts$.subscribe((burst) => (burst.retain(), bursts.push(burst)));
  for (const frame of frames(count)) model.inject(frame);
  await clock.advance();
  expect(bursts.map((burst) => burst.count)).toEqual([count]);
  return bursts[0];
}

test.each(formats)(
  '%s: forwardAll takes a range, and says where credit ran out',
  async (format) => {
    const parts = await rig({ format, wire: 'none', ringSize: 128 }, { txRingSize: 64 });
    const { nic, model, clock } = parts;
    const [wire, burst] = [record(model.sent$), await retainedBurst(parts, 100)];
    const stops = [5];
    const tally = { sent: 0, unconfirmed: 0, cancelled: 0 };
    while (stops.at(-1) < 90) {
      nic.tx[0].sendBurst((out) => stops.push(out.forwardAll(burst, stops.at(-1), 90)), tally);
      await clock.advance();
    }
    expect(stops.length).toBeGreaterThan(2);
    expect([numbersIn(wire), tally.sent]).toEqual([range(90).slice(5), 85]);
    expect(nic.tx[0].sendBurst((out) => expect(out.forwardAll(burst, 100)).toBe(100))).toBe(0);
  },
);

test('forwardAll refuses a range that is not in the burst, and a burst that was sent', async () => {
  const parts = await rig({ wire: 'none' });
  const [[tx], burst] = [parts.nic.tx, await retainedBurst(parts, 4)];
  for (const bounds of [[-1], [5], [0.5], [0, 5], [3, 2], [0, NaN], ['0']])
    expect(() => tx.sendBurst((out) => out.forwardAll(burst, ...bounds))).toThrow(RangeError);
  let sent;
  tx.sendBurst((out) => (sent = out));
  expect(() => sent.forwardAll(burst)).toThrow(expect.objectContaining({ code: 'burst-expired' }));
  expect(parts.nic.stats().tx).toMatchObject({ inFlight: 0, cancelled: 0 });
});

test.each(Object.keys(ways))('%s refuses what is not a live burst', async (way) => {
  const { nic, model, clock } = await rig();
  const bursts = record(nic.rx[0].bursts$);
  model.inject(numbered(1));
  await clock.advance();
  const forward = (burst) => () => nic.tx[0].sendBurst((out) => out[way](burst, 0));
  expect(forward(bursts.values[0])).toThrow(expect.objectContaining({ code: 'burst-expired' }));
  expect(forward(numbered(1))).toThrow(/takes a burst from bursts\$/);
});

test('answering the last packets, which arrive while the NIC closes, does not throw', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' });
  const answers = [];
  nic.rx[0].bursts$.subscribe((burst) => answers.push(ways.forward(nic.tx[0], burst)));
  nic.packets$.subscribe((packet) => answers.push(nic.send(packet)));
  model.inject(numbered(1));
  await clock.until(nic.close());
  expect(await Promise.all(answers)).toEqual([0, { status: 'cancelled', reason: 'closed' }]);
});
