import fc from 'fast-check';
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, numbered, range } from '../support/frames.js';
import { numbersIn, record, rig } from '../support/rig.js';

const forwardAll = (tx, burst) =>
  tx.sendBurst((out) => range(burst.count).every((index) => out.forward(burst, index)));

/** A NIC that forwards what it can, and drops the rest. */
async function forwarder(format, modelOptions = {}, nicOptions = {}) {
  const parts = await rig({ format, wire: 'none', ringSize: 64, ...modelOptions }, nicOptions);
  const { nic, model, clock } = parts;
  const count = { taken: 0 };
  nic.rx[0].bursts$.subscribe((burst) => {
    if (nic.state === 'running') count.taken += forwardAll(nic.tx[0], burst);
  });
  const pour = async (list) => {
    for (const [at, frame] of list.entries()) {
      model.inject(frame);
      if (at % 16 === 15) await clock.advance();
    }
    await clock.advance();
  };
  return { ...parts, count, pour, wire: record(model.sent$) };
}

describe.each(formats)('%s', (format) => {
  const inPlace = format.endsWith('rda');
  // Of 400. The pool has 128 buffers, and DQO never posts a last one alone.
  const most = { 'dqo-rda': 127, 'gqi-rda': 128 }[format] ?? 400;

  test('frames of every length leave whole and in order, over many laps', async () => {
    const { pour, wire, nic } = await forwarder(format);
    await pour(
      range(2000).map((number) => numbered(number, number % 97 === 0 ? 9000 : 60 + number)),
    );
    expect(numbersIn(wire)).toEqual(range(2000));
    expect(nic.stats().tx.sent).toBe(2000);
  });

  test(`the device reads a forwarded frame from ${inPlace ? 'its RX buffer' : 'a copy'}`, async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none' });
    const wire = record(model.sent$);
    nic.rx[0].bursts$.subscribe((burst) =>
      nic.tx[0].sendBurst((out) => {
        out.forward(burst, 0);
        burst.bytes(0)[burst.offset(0)] = 0xee;
      }),
    );
    model.inject(numbered(1));
    await clock.advance();
    expect(wire.values[0][0]).toBe(inPlace ? 0xee : 2);
  });

  test('behind a stalled wire no buffer is reused, and RX goes on once they come back', async () => {
    const { pour, wire, model, clock, count } = await forwarder(format, {}, { txRingSize: 1024 });
    model.fault({ type: 'stall-wire' });
    await pour(frames(400));
    expect(count.taken).toBe(most);
    model.fault({ type: 'resume-wire' });
    await clock.advance();
    await pour(frames(100, 64, 1000));
    expect(numbersIn(wire)).toEqual([...range(most), ...range(100, 1000)]);
  });

  test('resets, and bursts that throw, give every borrowed buffer back', async () => {
    const { pour, wire, model, clock, nic, count } = await forwarder(
      format,
      {},
      { txRingSize: 1024 },
    );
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

    model.fault({ type: 'stall-wire' });
    count.taken = 0;
    await pour(frames(400));
    expect(count.taken).toBe(most);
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
  const { pour, model, clock, count } = await forwarder('dqo-rda', {}, { txRingSize: 1024 });
  model.fault({ type: 'miss', count: 128 });
  await pour(frames(200));
  await clock.advance(5000);
  await pour(frames(50));
  expect(count.taken).toBe(127);
  await clock.advance(62_000);
  await pour(frames(50));
  expect(count.taken).toBe(177);
});

test('forward refuses what is not a live burst', async () => {
  const { nic, model, clock } = await rig();
  const bursts = record(nic.rx[0].bursts$);
  model.inject(numbered(1));
  await clock.advance();
  const forward = (burst) => () => nic.tx[0].sendBurst((out) => out.forward(burst, 0));
  expect(forward(bursts.values[0])).toThrow(expect.objectContaining({ code: 'burst-expired' }));
  expect(forward(numbered(1))).toThrow(/takes a burst from bursts\$/);
});
