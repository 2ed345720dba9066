import fc from 'fast-check';
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';
import { numbersIn, record, rig, statusesOf } from '../../support/rig.js';

describe.each(formats)('%s', (format) => {
  test.each([false, true])(
    'frames of every awkward size come back whole (poll: %s)',
    async (poll) => {
      const { nic, clock, model } = await rig({ format }, { poll });
      const sizes = [
        17, 60, 1514, 2045, 2046, 2047, 2048, 2049, 4094, 4095, 4096, 4097, 8192, 8193, 9230,
      ];
      const sent = sizes.map((size, number) => numbered(number, size));
      const [wire, received] = [record(model.sent$), record(nic.packets$)];
      const results = await clock.until(Promise.all(sent.map((frame) => nic.send(frame))));
      await clock.advance(5);
      expect(statusesOf(results)).toEqual(sizes.map(() => 'sent'));
      expect(wire.values).toEqual(sent);
      expect(received.values.map(({ data }) => data)).toEqual(sent);
      expect(nic.info).toMatchObject({ format, polled: poll });
      expect(nic.stats().rx.bytes).toBe(sizes.reduce((a, b) => a + b));
    },
  );

  test.each([false, true])('one lone packet is delivered at once (poll: %s)', async (poll) => {
    const { nic, clock, model } = await rig({ format }, { poll });
    const received = record(nic.packets$);
    model.inject(numbered(7));
    await clock.advance(1);
    expect(numbersIn(received)).toEqual([7]);
  });

  test('any mix of sizes survives many laps of the smallest rings', async () => {
    const { nic, clock } = await rig({ format, ringSize: 64 });
    const sizes = fc.array(
      fc.oneof(fc.integer({ min: 17, max: 200 }), fc.integer({ min: 17, max: 9230 })),
      { maxLength: 400, size: 'max' },
    );
    const received = record(nic.packets$);
    await fc.assert(
      fc.asyncProperty(sizes, async (lengths) => {
        received.values = [];
        await clock.until(nic.sendAll(lengths.map((length, number) => numbered(number, length))));
        await clock.advance();
        expect(numbersIn(received)).toEqual(range(lengths.length));
        expect(received.values.map(({ data }) => data.length)).toEqual(lengths);
      }),
      { seed: 1, numRuns: 12 },
    );
    expect(nic.stats().resets).toBe(0);
  });

  test.each([2 ** 32 - 100, 2 ** 31 - 100, 2 ** 32 - 3])(
    'counters that start at %d wrap',
    async (counterStart) => {
      const { nic, clock } = await rig({ format, counterStart, ringSize: 64 });
      const received = record(nic.packets$);
      expect(await clock.until(nic.sendAll(frames(500)))).toMatchObject({ sent: 500 });
      await clock.advance();
      expect(numbersIn(received)).toEqual(range(500));
    },
  );

  test('several queues share the flows, and each flow stays in order', async () => {
    const { nic, clock } = await rig({ format }, { queues: 4 });
    const received = record(nic.packets$);
    const flowFrames = range(1000).map((n) =>
      ipFrame({ sourcePort: 1000 + (n % 40), payload: numbered(n) }),
    );
    await clock.until(nic.sendAll(flowFrames));
    await clock.advance();
    for (const flow of range(40)) {
      const own = received.values.filter(({ data }) => data[34] * 256 + data[35] === 1000 + flow);
      expect(numbersIn({ values: own.map(({ data }) => data.subarray(42)) })).toEqual(
        range(25).map((n) => n * 40 + flow),
      );
      expect(new Set(own.map(({ queue }) => queue)).size).toBe(1);
    }
    expect(nic.stats().queues.map(({ rx, tx }) => rx.packets > 0 && tx.sent > 0)).toEqual([
      true,
      true,
      true,
      true,
    ]);
  });

  test('a queue can be chosen for sending and for receiving', async () => {
    const { nic, clock } = await rig({ format }, { queues: 2 });
    const [first, second] = nic.rx.map((queue) => record(queue.packets$));
    await clock.until(nic.tx[1].send(numbered(1)));
    await clock.advance();
    expect(nic.stats().queues.map(({ tx }) => tx.sent)).toEqual([0, 1]);
    expect([numbersIn(first), numbersIn(second)]).toEqual([[1], []]);
  });

  test('packets stay whole while their buffers are used again', async () => {
    const { nic, clock } = await rig({ format, ringSize: 64 });
    const received = record(nic.packets$);
    await clock.until(nic.sendAll(frames(2000, 100)));
    await clock.until(nic.close());
    expect(numbersIn(received)).toEqual(range(2000));
  });

  test('a caller may reuse its buffer as soon as send returns', async () => {
    const { nic, clock, model } = await rig({ format });
    const wire = record(model.sent$);
    const buffer = new Uint8Array(64);
    const results = range(3).map((n) => (buffer.set(numbered(n)), nic.send(buffer)));
    buffer.fill(0);
    await clock.until(Promise.all(results));
    expect(numbersIn(wire)).toEqual([0, 1, 2]);
  });
});

test.each(['dqo-rda', 'dqo-qpl'])('%s takes 4096-byte buffers', async (format) => {
  const { nic, clock } = await rig({ format }, { rxBufferSize: 4096 });
  const received = record(nic.packets$);
  await clock.until(nic.sendAll([4096, 4097, 9000].map((size, n) => numbered(n, size))));
  await clock.advance();
  expect(numbersIn(received)).toEqual([0, 1, 2]);
});

test.each([
  ['gqi-qpl', 4],
  ['gqi-rda', 463],
])('%s: a FIFO that fills before the ring pushes back, and leaks no space', async (format, fit) => {
  const { nic, clock, model } = await rig({ format, txPages: 4 });
  const received = record(nic.packets$);
  model.fault({ type: 'stall-wire' });
  const done = nic.sendAll(range(600).map((n) => numbered(n, 1500 + (n % 7) * 1000)));
  await clock.advance();
  expect(nic.stats().tx.inFlight).toBe(fit);
  model.fault({ type: 'resume-wire' });
  expect(await clock.until(done)).toMatchObject({ sent: 600 });
  await clock.advance();
  expect(numbersIn(received)).toEqual(range(600));
});

test('packets that nobody is subscribed to are counted', async () => {
  const { nic, clock } = await rig();
  await clock.until(nic.sendAll(frames(3000)));
  await clock.advance();
  expect(nic.stats().rx).toMatchObject({ packets: 0, dropped: { unsubscribed: 3000 } });
});

test.each([
  [new Uint8Array(16), /16 bytes. At MTU 1500 a frame has 17 to 1514/],
  [new Uint8Array(1515), /1515 bytes/],
  [ipFrame({ vlan: 5, payload: new Uint8Array(1473) }), /1519 bytes/],
  ['hello', /must be a Uint8Array/],
  [null, /must be a Uint8Array/],
])('a bad frame is refused with the limits (%#)', async (frame, message) => {
  const { nic } = await rig({}, { mtu: 1500 });
  await expect(nic.send(frame)).rejects.toMatchObject({
    code: 'invalid-frame',
    message: expect.stringMatching(message),
  });
});

test('a VLAN tag comes on top of the MTU', async () => {
  const { nic, clock } = await rig({}, { mtu: 1500 });
  const received = record(nic.packets$);
  await clock.until(nic.send(ipFrame({ vlan: 5, payload: new Uint8Array(1472) })));
  await clock.advance();
  expect(received.values.map(({ data }) => data.length)).toEqual([1518]);
});
