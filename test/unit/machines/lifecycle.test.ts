import { formats, openNic } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { frames, numbered, range } from '../../support/frames.js';
import {
  bench,
  eventsOf,
  numbersIn,
  record,
  resetCauses,
  rig,
  statusesOf,
} from '../../support/rig.js';

const path = (nic) =>
  eventsOf(nic, 'transition').map(({ state, step }) => [state, step].filter(Boolean).join('.'));

test('bring-up and close go through each step, and teardown mirrors set-up', async () => {
  const { nic, clock } = await rig({ format: 'gqi-qpl' });
  await clock.until(nic.close());
  expect(path(nic)).toEqual([
    'probing',
    ...['starting', 'verifyingDriver', 'describingDevice'].map((step) => `adminQueueSetup.${step}`),
    ...[
      'resources',
      'packetTypes',
      'pageLists',
      'txQueues',
      'rxQueues',
      'settings',
      'confirming',
    ].map((step) => `configuring.${step}`),
    'running',
    'closing.tearingDown',
    'closing.releasing',
    'closed',
  ]);
  expect(
    eventsOf(nic, 'admin')
      .slice(-5)
      .map(({ command }) => command),
  ).toEqual([
    'destroyTxQueue',
    'destroyRxQueue',
    'unregisterPageList',
    'unregisterPageList',
    'deconfigureResources',
  ]);
  expect(clock.pending).toBe(0);
});

test('state$ shows a reset, and resets that overlap are one', async () => {
  const { nic, clock } = await rig();
  const states = record(nic.state$);
  await clock.until(Promise.all([nic.reset(), nic.reset()]));
  await clock.until(nic.close());
  expect(states.values).toEqual([
    'running',
    'resetting',
    'adminQueueSetup',
    'configuring',
    'running',
    'closing',
    'closed',
  ]);
  expect(states.completed).toBe(true);
});

describe.each(formats)('%s', (format) => {
  const resets = {
    requested: ({ nic }) => void nic.reset(),
    'device-requested': ({ model }) => model.fault({ type: 'request-reset' }),
    'silent-reset': ({ model }) => model.fault({ type: 'silent-reset' }),
  };

  test.each(
    Object.keys(resets).flatMap((cause) => [
      [cause, false],
      [cause, true],
    ]),
  )(
    'a %s reset settles what the device had, and sends what it had not (poll: %s)',
    async (cause, poll) => {
      const parts = await rig({ format, ringSize: 64, revision: Number(poll) }, { poll });
      const { nic, model, clock } = parts;
      const [wire, received] = [record(model.sent$), record(nic.packets$)];
      await clock.until(nic.sendAll(frames(10)));
      model.fault({ type: 'stall-wire' });
      const sends = frames(200, 64, 10).map((frame) => nic.send(frame));
      await clock.advance();
      const { inFlight } = nic.stats().tx;

      resets[cause](parts);
      await clock.advance(1000);
      model.fault({ type: 'resume-wire' });
      const statuses = statusesOf(await clock.until(Promise.all(sends)));
      await clock.advance(5);

      expect(inFlight).toBeGreaterThan(0);
      expect(statuses).toEqual(range(200).map((n) => (n < inFlight ? 'unconfirmed' : 'sent')));
      expect(numbersIn(wire)).toEqual([...range(10), ...range(200 - inFlight, 10 + inFlight)]);
      expect(numbersIn(received)).toEqual(numbersIn(wire));
      expect(eventsOf(nic, 'reset')).toMatchObject([
        { cause, unconfirmed: inFlight, waiting: 200 - inFlight },
      ]);
    },
  );

  test('packets that the device finished before a reset are delivered after it', async () => {
    const { nic, model, clock } = await rig({ format });
    const received = record(nic.packets$);
    for (const frame of frames(301, 3000)) model.inject(frame);
    await clock.until(nic.reset());
    await clock.advance();
    expect(numbersIn(received)).toEqual(range(301));
  });

  test('settings come back after a reset, in the same memory', async () => {
    const { nic, model, clock } = await rig(
      { format },
      { queues: 3, mtu: 1400, rxRingSize: 256, txRingSize: 128 },
    );
    const [info, { dmaBytes }] = [nic.info, model.stats()];
    for (const _ of range(5)) await clock.until(nic.reset());
    model.inject(numbered(0, 1415));
    expect(nic.info).toEqual(info);
    expect(model.stats()).toMatchObject({ dmaBytes, dropped: { tooLong: 1 } });
    const created = eventsOf(nic, 'admin')
      .filter(({ command }) => command.startsWith('create'))
      .slice(-6)
      .map(({ fields }) => fields.ringSize);
    expect(created).toEqual([128, 128, 128, 256, 256, 256]);
  });

  test('a stalled TX queue is reset after its timeout', async () => {
    const { nic, model, clock } = await rig({ format });
    const states = record(nic.tx[0].state$);
    model.fault({ type: 'stall-tx' });
    expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'unconfirmed' });
    expect(clock.now()).toBe(12_000);
    expect(await clock.until(nic.send(numbered(1)))).toEqual({ status: 'sent' });
    expect(states.values).toEqual(['flowing', 'stalled', 'stopped', 'flowing']);
    expect(resetCauses(nic)).toEqual(['tx-timeout']);
  });

  test('lost interrupts cost a poll, not a reset', async () => {
    const { nic, model, clock } = await rig({ format });
    const received = record(nic.packets$);
    model.fault({ type: 'lose-interrupt', count: 2 });
    const result = nic.send(numbered(0));
    await clock.advance(999);
    expect(received.values).toEqual([]);
    await clock.advance(1);
    expect([await result, numbersIn(received), resetCauses(nic)]).toEqual([
      { status: 'sent' },
      [0],
      [],
    ]);
  });

  test('close settles each send once, and refuses late calls', async () => {
    const { nic, model, clock, open } = await rig({ format, ringSize: 64 });
    const [received, pressure] = [record(nic.packets$), record(nic.pressure$)];
    model.fault({ type: 'stall-wire' });
    const sends = frames(100).map((frame) => nic.send(frame));
    await clock.advance();
    const { inFlight } = nic.stats().tx;
    await clock.until(Promise.all([nic.close(), nic.close()]));

    expect(await Promise.all(sends)).toEqual(
      range(100).map((n) =>
        n < inFlight ? { status: 'unconfirmed' } : { status: 'cancelled', reason: 'closed' },
      ),
    );
    expect([received.completed, pressure.completed, record(nic.packets$).completed]).toEqual([
      true,
      true,
      true,
    ]);
    for (const call of [nic.send(numbered(0)), nic.sendAll([]), nic.reset()]) {
      await expect(call).rejects.toMatchObject({ code: 'closed' });
    }
    expect(() => nic.tx[0].sendBurst(() => {})).toThrow(/closed/);

    const wire = record(model.sent$);
    model.fault({ type: 'resume-wire' });
    await clock.until((await open()).send(numbered(777)));
    expect(numbersIn(wire)).toEqual([777]);
  });
});

describe('the link', () => {
  test('frames wait while it is down, and that is no stall', async () => {
    const { nic, model, clock } = await rig();
    const link = record(nic.link$);
    model.fault({ type: 'link-down' });
    await clock.advance();
    const result = nic.send(numbered(0));
    await clock.advance(60_000);
    expect(nic.stats().tx.waiting).toBe(1);
    model.fault({ type: 'link-up' });
    expect(await clock.until(result)).toEqual({ status: 'sent' });
    expect([link.values, resetCauses(nic)]).toEqual([[true, false, true], []]);
  });

  test.each(formats)('%s: a quiet one is left alone', async (format) => {
    const { nic, clock } = await rig({ format });
    const states = record(nic.tx[0].state$);
    await clock.advance(120_000);
    expect([states.values, resetCauses(nic)]).toEqual([['flowing'], []]);
  });
});

describe('retries', () => {
  test.each(
    formats.flatMap((format) =>
      [
        'describeDevice',
        'configureResources',
        ...(format.endsWith('qpl') ? ['registerPageList'] : []),
        'createTxQueue',
        'createRxQueue',
      ].map((command) => [format, command]),
    ),
  )('%s: a start that fails at %s is undone and tried again', async (format, command) => {
    const { model, open, clock } = bench({ format });
    model.fault({ type: 'admin-error', command, count: 2 });
    const nic = await open({ queues: 1 });
    expect(resetCauses(nic)).toEqual(['start-failed', 'start-failed']);
    expect(clock.now()).toBe(10 + 30);
  });

  test('a NIC that cannot restart fails: streams error, sends are cancelled, memory is freed', async () => {
    const { nic, model, clock } = await rig({}, { retries: 2 });
    const received = record(nic.packets$);
    model.fault({ type: 'admin-error', command: 'createTxQueue', every: 1 });
    const outcomes = Promise.allSettled([
      nic.reset(),
      nic.send(numbered(0)),
      nic.sendAll(frames(1000)),
    ]);
    expect(await clock.until(outcomes)).toMatchObject([
      { reason: { code: 'admin-refused' } },
      { value: { status: 'cancelled' } },
      { reason: { code: 'admin-refused' } },
    ]);
    await clock.advance();
    expect(resetCauses(nic)).toEqual(['requested', 'start-failed', 'start-failed', 'start-failed']);
    expect([nic.state, received.error.code, model.stats().dmaBytes, clock.pending]).toEqual([
      'failed',
      'admin-refused',
      0,
      0,
    ]);
    await expect(nic.send(numbered(0))).rejects.toThrow(
      /has failed: The device refused createTxQueue/,
    );
  });

  test.each(formats)(
    '%s: a device that asks for reset after reset does not make a loop',
    async (format) => {
      const { nic, model, clock } = await rig({ format, ringSize: 64 });
      const received = record(nic.packets$);
      nic.state$.subscribe(
        (state) => state === 'running' && model.fault({ type: 'request-reset' }),
      );
      await clock.advance(1000);
      expect([nic.state, received.error.code, nic.stats().resets]).toEqual([
        'failed',
        'reset-loop',
        25,
      ]);
    },
  );

  test('any number of resets is fine while packets move between them', async () => {
    const { nic, model, clock } = await rig();
    for (const n of range(60)) {
      await clock.until(nic.send(numbered(n)));
      model.fault({ type: 'request-reset' });
      await clock.advance();
    }
    expect([nic.state, nic.stats().resets]).toEqual(['running', 60]);
  });
});

describe.each(formats)('%s: memory waits for the device', (format) => {
  test('through a late acknowledgement', async () => {
    const { nic, model, clock } = await rig({ format });
    const { dmaBytes } = model.stats();
    model.fault({ type: 'slow-reset', ms: 3000 });
    const closed = nic.close();
    await clock.advance(2999);
    expect([nic.state, model.stats().dmaBytes]).toEqual(['closing', dmaBytes]);
    await clock.until(closed);
    expect(model.stats().dmaBytes).toBe(0);
  });

  test('and through none, which is reported; close can ask again', async () => {
    const { nic, model, clock } = await rig({ format });
    const { dmaBytes } = model.stats();
    model.fault({ type: 'slow-reset', count: 2 });
    await expect(clock.until(nic.reset())).rejects.toMatchObject({ code: 'reset-timeout' });
    await expect(clock.until(nic.close())).rejects.toMatchObject({ code: 'reset-timeout' });
    expect([nic.state, model.stats().dmaBytes]).toEqual(['failed', dmaBytes]);
    await clock.until(nic.close());
    expect([nic.state, model.stats().dmaBytes]).toEqual(['closed', 0]);
  });

  test('and a device that reads all ones has not confirmed anything', async () => {
    const { nic, model, clock, state } = await rig({ format });
    state.keepsMemory = true;
    const received = record(nic.packets$);
    model.fault({ type: 'remove' });
    expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'unconfirmed' });
    await clock.until(nic.close());
    expect(received.error.code).toBe('device-removed');
    expect(model.stats().dmaBytes).toBeGreaterThan(0);
  });
});

describe('from any step', () => {
  const steps = [
    'releasing',
    'starting',
    'verifyingDriver',
    'describingDevice',
    'resources',
    'packetTypes',
    'pageLists',
    'txQueues',
    'rxQueues',
    'settings',
    'confirming',
  ];

  /** Resets a NIC on a slow device, and calls `act` when the restart reaches `step`. */
  async function at(step, act, options = {}) {
    const parts = await rig({ format: 'gqi-qpl' }, options);
    const { nic, model, clock } = parts;
    model.fault({ type: 'admin-delay', ms: 3, every: 1 });
    let armed = false;
    nic.events$.subscribe((event) => {
      if (!armed || event.step !== step) return;
      armed = false;
      act(nic);
    });
    armed = true;
    const reset = nic.reset().catch((error) => error.code);
    await clock.advance(500);
    return { ...parts, outcome: await reset };
  }

  test.each(steps)('close in %s', async (step) => {
    const { nic, clock, outcome } = await at(step, (own) => void own.close());
    expect([nic.state, outcome, clock.pending]).toEqual(['closed', 'closed', 0]);
  });

  test.each(steps)('abort in %s', async (step) => {
    const controller = new AbortController();
    const { nic } = await at(step, () => controller.abort(), { signal: controller.signal });
    expect(nic.state).toBe('closed');
  });

  test.each(steps)('another reset in %s', async (step) => {
    const { nic, clock, outcome } = await at(step, (own) => void own.reset());
    expect([outcome, await clock.until(nic.send(numbered(0)))]).toEqual([
      undefined,
      { status: 'sent' },
    ]);
  });

  test('abort while running sends no teardown commands', async () => {
    const controller = new AbortController();
    const { nic, clock } = await rig({}, { signal: controller.signal });
    controller.abort();
    await clock.advance();
    expect(path(nic).slice(-3)).toEqual(['running', 'closing.releasing', 'closed']);
  });

  test('abort during open rejects it', async () => {
    const { model, clock } = bench();
    const controller = new AbortController();
    model.fault({ type: 'admin-delay', command: 'createRxQueue' });
    const opening = openNic(model, { clock, signal: controller.signal }).catch(
      (error) => error.code,
    );
    await clock.advance(100);
    controller.abort();
    expect([await clock.until(opening), clock.now()]).toEqual(['aborted', 100]);
  });
});
