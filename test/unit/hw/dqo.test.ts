import { describe, expect, test } from 'vitest';
import { frames, numbered, range } from '../../support/frames.js';
import { dqoFormats, numbersIn, record, resetCauses, rig } from '../../support/rig.js';

describe.each(dqoFormats)('%s', (format) => {
  test('buffers and sends that complete out of order are matched by id and tag', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    const received = record(nic.packets$);
    model.fault({ type: 'reorder-tx', every: 2 });
    model.fault({ type: 'reorder-rx', every: 3 });
    const settled = [];
    await clock.until(
      Promise.all(
        range(500).map((n) => nic.send(numbered(n, 60 + 17 * n)).then(() => settled.push(n))),
      ),
    );
    await clock.advance();
    expect(numbersIn(received)).toEqual(range(500));
    expect(settled).not.toEqual(range(500));
    expect(settled.toSorted((a, b) => a - b)).toEqual(range(500));
  });

  test('one slow packet blocks no other', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    model.fault({ type: 'hold-tx-completion', ms: 500 });
    const slow = nic.send(numbered(0));
    await clock.until(nic.sendAll(frames(1000)));
    expect(clock.now()).toBe(0);
    expect(await clock.until(slow)).toEqual({ status: 'sent' });
    expect(clock.now()).toBe(500);
  });

  test('a completion that never comes ends in a reset, even while others flow', async () => {
    const { nic, model, clock } = await rig({ format });
    model.fault({ type: 'hold-tx-completion' });
    const lost = nic.send(numbered(0));
    for (const n of range(13)) {
      void nic.send(numbered(n));
      await clock.advance(1000);
    }
    expect(await lost).toEqual({ status: 'unconfirmed' });
    expect(resetCauses(nic)).toEqual(['tx-timeout']);
  });

  test.each([false, true])(
    'a miss settles at its re-injection (alternate: %s)',
    async (alternate) => {
      const { nic, model, clock } = await rig({ format });
      model.fault({ type: 'miss', alternate, ms: 300 });
      expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'sent' });
      expect(clock.now()).toBe(300);
      expect(nic.stats().tx).toMatchObject({ missed: 1, sent: 1, invalidCompletions: 0 });
    },
  );

  test.each([
    ['never comes', false, undefined, 61_000],
    ['never comes', true, undefined, 61_000],
    ['is late', false, 5000, 5000],
    ['is late', true, 5000, 5000],
  ])(
    'when a re-injection %s, the send settles in 1 s and its tag is held back (alternate: %s)',
    async (_, alternate, ms, freeAt) => {
      const { nic, model, clock } = await rig({ format, ringSize: 64 }, { txTimeoutMs: Infinity });
      model.fault({ type: 'miss', alternate, ms });
      expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'unconfirmed' });
      expect(clock.now()).toBe(1000);

      model.fault({ type: 'stall-wire' });
      for (const frame of frames(40)) void nic.send(frame);
      await clock.advance(freeAt - 1001);
      expect(nic.stats().tx.inFlight).toBe(30);
      await clock.advance(1);
      expect(nic.stats().tx).toMatchObject({
        inFlight: 31,
        sent: 0,
        unconfirmed: 1,
        invalidCompletions: 0,
      });
    },
  );

  test('the TX completion ring holds out when every packet is missed', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64 });
    model.fault({ type: 'miss', every: 1, ms: 0 });
    expect(await clock.until(nic.sendAll(frames(1000)))).toMatchObject({ sent: 1000 });
    expect(nic.stats().tx).toMatchObject({ missed: 1000, invalidCompletions: 0 });
  });
});
