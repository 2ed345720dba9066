import { AdminError, formats } from 'gvnic';
import { expect, test } from 'vitest';
import { AdminQueue, command } from '../../../src/hw/control/admin/queue.js';
import { setBusMastering } from '../../../src/hw/control/probe.js';
import { Registers } from '../../../src/hw/control/registers.js';
import { ResetDetector } from '../../../src/hw/control/reset.js';
import { DmaHeap, DmaScope } from '../../../src/hw/memory/dma.js';
import { status } from '../../../src/protocol/admin.js';
import { range } from '../../support/frames.js';
import { bench, eventsOf, resetCauses, spy } from '../../support/rig.js';

test('callers take turns, long batches are cut at 63, and a refusal harms no other caller', async () => {
  const { model, clock, state } = bench();
  state.keepsMemory = true;
  const { device: pluggable, writes } = spy(model);
  const bus = pluggable.connect();
  const order = [];
  setBusMastering(bus, true);
  const registers = new Registers(bus, 1);
  const admin = new AdminQueue(registers, new DmaScope(new DmaHeap(bus)), {
    clock,
    timeoutMs: 100,
    resetDetector: new ResetDetector(bus, registers, clock),
    onCommand: ({ fields }) => order.push(fields.value),
    onBroken: expect.unreachable,
  }).until(new AbortController().signal);
  const setMtu = (value) => command('setDriverParameter', { type: 1, value });
  model.fault({ type: 'admin-delay', ms: 1, every: 20 });
  model.fault({ type: 'admin-error', every: 101, count: 1 });

  const callers = [range(100, 1000), [2000], range(40, 3000)].map((values) =>
    admin.run(...values.map(setMtu)),
  );
  const outcomes = await clock.until(Promise.allSettled(callers));

  expect(outcomes.map((outcome) => outcome.status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(order).toEqual([...range(100, 1000), 2000, ...range(40, 3000)]);
  const doorbells = writes.filter(({ offset }) => offset === 0x14).map(({ value }) => value >>> 24);
  expect(doorbells).toEqual([63, 100, 101, 141]);
});

test.each(formats)(
  '%s: 64 queue pairs come up and go down across the end of the ring',
  async (format) => {
    const { open, clock } = bench({ format, queues: 64, ringSize: 64, txPages: 4 });
    const nic = await open({ queues: 64 });
    await clock.until(nic.close());
    const last = eventsOf(nic, 'admin');
    expect(last.at(-1).command).toBe('deconfigureResources');
    expect(new Set(last.map((event) => event.status))).toEqual(new Set(['passed']));
  },
);

test.each(Object.keys(status).filter((name) => name !== 'passed'))(
  'the status %s is a named error',
  async (name) => {
    const { model, open } = bench();
    model.fault({ type: 'admin-error', command: 'createRxQueue', status: name });
    const error = await open({ retries: 0 }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(AdminError);
    expect(error).toMatchObject({ code: 'admin-refused', command: 'createRxQueue', status: name });
    expect(error.message).toContain(`createRxQueue: ${name}`);
  },
);

test.each(['verifyDriver', 'setDriverParameter'])(
  'a device need not implement %s',
  async (name) => {
    const { model, open } = bench();
    model.fault({ type: 'admin-error', command: name, status: 'unimplemented' });
    expect(resetCauses(await open())).toEqual([]);
  },
);

test.each(formats)(
  '%s: a command that never completes times out, and only a reset follows it',
  async (format) => {
    const { model, open, clock } = bench({ format });
    model.fault({ type: 'admin-delay', command: 'createTxQueue' });
    const nic = await open();
    expect(resetCauses(nic)).toEqual(['admin-timeout']);
    expect(eventsOf(nic, 'admin').find((event) => event.status !== 'passed')).toMatchObject({
      command: 'createTxQueue',
      status: 'unanswered',
      durationMs: 2000,
    });
    expect(clock.now()).toBeLessThan(2100);
  },
);
