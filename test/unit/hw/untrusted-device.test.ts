import fc from 'fast-check';
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, numbered, range } from '../../support/frames.js';
import {
  bench,
  dqoFormats,
  eventsOf,
  gqiFormats,
  numbersIn,
  record,
  resetCauses,
  rig,
  spy,
  statusesOf,
} from '../../support/rig.js';

describe.each(formats)('%s', (format) => {
  test('a packet flagged bad in its last buffer is dropped whole, and its buffers are used again', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    const received = record(nic.packets$);
    model.fault({ type: 'rx-error', every: 2 });
    await clock.until(nic.sendAll(frames(400, 5000)));
    await clock.advance();
    expect(numbersIn(received)).toEqual(range(200).map((n) => 2 * n));
    expect(nic.stats()).toMatchObject({ rx: { dropped: { error: 200 } }, resets: 0 });
  });

  test('whatever is written over the completion rings, the driver runs on after a reset', async () => {
    const { model, open, clock } = bench({ format, ringSize: 64 });
    const { device, memory } = spy(model);
    const nic = await open({}, device);
    const received = record(nic.packets$);
    model.fault({ type: 'stall-wire' });
    await fc.assert(
      fc.asyncProperty(fc.uint8Array({ minLength: 2048, maxLength: 2048 }), async (noise) => {
        const fields = eventsOf(nic, 'admin')
          .filter(({ command }) => command.startsWith('create'))
          .slice(-2)
          .map((event) => event.fields);
        const sends = frames(20).map((frame) => nic.send(frame));
        await clock.advance();
        // With the device out of the way, a driver that believes the noise cannot offend it.
        model.fault({ type: 'silent-reset' });
        for (const { completionRingAddress: address, completionRingSize: entries } of fields) {
          if (address) memory(address, 2048).set(noise.subarray(0, entries ? 8 * entries : 2048));
        }
        model.fault({ type: 'spurious-interrupts' });
        await clock.until(Promise.all(sends));
        await clock.advance(1000);
        expect(
          received.values.every(({ data }) => data.length >= 14 && data.length <= 32 * 2048),
        ).toBe(true);
        received.values = [];
        model.inject(numbered(1));
        await clock.advance();
        expect(numbersIn(received)).toEqual([1]);
      }),
      { seed: 2, numRuns: 20 },
    );
    const { sent, unconfirmed } = nic.stats().tx;
    expect(sent + unconfirmed).toBe(400);
  });
});

describe.each(gqiFormats)('%s', (format) => {
  test.each(['rx-overlong', 'rx-unfinished'])(
    '%s delivers none of the packet, counts it and resets',
    async (type) => {
      const { nic, model, clock } = await rig({ format });
      const received = record(nic.packets$);
      model.inject(numbered(0));
      model.fault({ type });
      model.inject(numbered(1, 5000));
      await clock.advance();
      model.inject(numbered(2));
      await clock.advance();
      expect(numbersIn(received)).toEqual([0, 2]);
      expect(nic.stats().rx.dropped.malformed).toBe(1);
      expect(resetCauses(nic)).toEqual(['device-fault']);
    },
  );

  test.each([
    ['rx-overlong', 'rx-unfinished'],
    ['rx-overlong', 'rx-overlong'],
  ])('after %s, each later packet is counted once, even with %s', async (first, last) => {
    const { nic, model, clock } = await rig({ format });
    for (const [place, type] of [first, undefined, last].entries()) {
      if (type) model.fault({ type });
      model.inject(numbered(place, 5000));
    }
    await clock.advance();
    expect(nic.stats().rx.dropped.malformed).toBe(3);
  });

  test('a TX counter beyond what was posted confirms nothing, and resets', async () => {
    const { nic, model, clock } = await rig({ format });
    model.fault({ type: 'invalid-tx-completion' });
    expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'unconfirmed' });
    expect(resetCauses(nic)).toEqual(['device-fault']);
  });
});

describe.each(dqoFormats)('%s', (format) => {
  test('completions that are repeated or name nothing are counted and ignored', async () => {
    const { nic, model, clock } = await rig({ format });
    const received = record(nic.packets$);
    for (const side of ['tx', 'rx']) {
      model.fault({ type: `invalid-${side}-completion`, count: 3 });
      model.fault({ type: `duplicate-${side}-completion`, count: 2 });
    }
    const results = await clock.until(Promise.all(frames(10).map((frame) => nic.send(frame))));
    await clock.advance();
    expect(statusesOf(results)).toEqual(Array(10).fill('sent'));
    expect(numbersIn(received)).toEqual(range(10));
    expect(nic.stats()).toMatchObject({
      tx: { sent: 10, invalidCompletions: 5 },
      rx: { invalidCompletions: 5 },
    });
  });

  test('a length beyond the buffer is dropped', async () => {
    const { nic, model, clock } = await rig({ format });
    const received = record(nic.packets$);
    model.fault({ type: 'rx-overlong' });
    for (const frame of frames(2)) model.inject(frame);
    await clock.advance();
    expect(numbersIn(received)).toEqual([1]);
    expect(nic.stats().rx.dropped.malformed).toBe(1);
  });
});

test.each(['gqi-qpl', 'gqi-rda'])(
  '%s: a packet that is flagged as bad costs no reset, whatever length it claims',
  async (format) => {
    const { nic, model, clock } = await rig({ format });
    model.fault({ type: 'rx-error' });
    model.fault({ type: 'rx-overlong' });
    model.inject(new Uint8Array(60));
    await clock.advance(10);
    expect(nic.stats()).toMatchObject({ resets: 0, rx: { dropped: { error: 1, malformed: 0 } } });
  },
);
