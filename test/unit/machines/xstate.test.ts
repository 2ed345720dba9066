// What XState's and RxJS's own tools get.
import { openNic } from 'gvnic';
import {
  dhcpMachine,
  lifecycleMachine,
  nicActor,
  queueMachine,
  releaseMachine,
} from 'gvnic/machines';
import { config } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createActor, createMachine } from 'xstate';
import { getShortestPaths, toDirectedGraph } from 'xstate/graph';
import { numbered, range } from '../../support/frames.js';
import { bench, eventsOf, record, resetCauses, rig } from '../../support/rig.js';

describe('nicActor', () => {
  function startApp(nicOptions = {}) {
    const { model, clock, state } = bench();
    const heard = [];
    const note = ({ event }) => heard.push(event);
    const machine = createMachine({
      initial: 'online',
      states: {
        online: {
          invoke: {
            src: nicActor,
            input: { device: model, options: { clock, ...nicOptions } },
            onDone: 'closed',
            onError: { target: 'broken', actions: note },
          },
          on: {
            'nic.*': { actions: note },
            leave: 'offline',
            again: { target: 'online', reenter: true },
          },
        },
        offline: {},
        closed: {},
        broken: {},
      },
    });
    const app = createActor(machine).start();
    onTestFinished(async () => (app.stop(), clock.advance()));
    const nics = () => heard.filter(({ nic }) => nic).map(({ nic }) => nic);
    return { app, heard, nics, model, clock, state };
  }

  test('tells its parent what happens, and closes the NIC when its state is left', async () => {
    const { app, heard, nics, model, clock } = startApp();
    await clock.advance();
    model.fault({ type: 'link-down' });
    await clock.advance();
    app.send({ type: 'leave' });
    await clock.advance();
    expect(heard[0].type).toBe('nic.opened');
    expect(heard.filter(({ type }) => type === 'nic.state')).toEqual([
      { type: 'nic.state', state: 'running' },
    ]);
    expect(heard.slice(-2)).toMatchObject([{ up: false }, { event: { type: 'link', up: false } }]);
    expect([nics()[0].state, model.stats().dmaBytes, clock.pending]).toEqual(['closed', 0, 0]);
  });

  test('gives up an open that is under way', async () => {
    const { app, nics, model, clock } = startApp();
    model.fault({ type: 'admin-delay', command: 'createRxQueue' });
    await clock.advance(10);
    app.send({ type: 'leave' });
    await clock.advance();
    expect([nics(), model.stats().dmaBytes, clock.pending]).toEqual([[], 0, 0]);
  });

  test('waits for the last close when its state is entered again', async () => {
    const { app, nics, model, clock } = startApp();
    await clock.advance();
    model.fault({ type: 'slow-reset', ms: 50 });
    for (const _ of range(3)) app.send({ type: 'again' });
    await clock.advance(100);
    expect(nics().map(({ state }) => state)).toEqual(['closed', 'running']);
  });

  test('asks again for a close that the device confirmed too late', async () => {
    const { app, nics, model, clock } = startApp({ resetTimeoutMs: 50 });
    await clock.advance();
    model.fault({ type: 'slow-reset', ms: 70 });
    app.send({ type: 'again' });
    await clock.advance(200);
    expect(nics().map(({ state }) => state)).toEqual(['closed', 'running']);
  });

  test.each([
    ['does not open', { mtu: 1 }, 'invalid-option'],
    ['fails', {}, 'device-removed'],
  ])('errors if the NIC %s', async (_, options, code) => {
    const { app, heard, model, clock, state } = startApp(options);
    state.keepsMemory = true;
    await clock.advance();
    model.fault({ type: 'remove' });
    await clock.advance(2000);
    expect([app.getSnapshot().value, heard.at(-1).error.code, clock.pending]).toEqual([
      'broken',
      code,
      0,
    ]);
  });

  test('is done if something else closes the NIC', async () => {
    const { app, nics, clock } = startApp();
    await clock.advance();
    await clock.until(nics()[0].close());
    expect(app.getSnapshot().value).toBe('closed');
  });
});

describe('inspect', () => {
  test('hears the exported machines run, in snapshots that are plain enough for JSON', async () => {
    const snapshots = [];
    const next = ({ type, snapshot }) => type === '@xstate.snapshot' && snapshots.push(snapshot);
    const { nic, clock } = await rig({}, { inspect: { next } });
    await clock.until(nic.configure({ mtu: 1400 }));
    const valuesOf = (machine) =>
      snapshots.filter((each) => each.machine === machine).map(({ value }) => value);
    expect(valuesOf(lifecycleMachine)[0]).toBe('probing');
    expect(valuesOf(queueMachine)).toContainEqual({ active: 'flowing' });
    expect(JSON.stringify(snapshots.filter(({ machine }) => machine))).toContain(
      '"trial":{"desired":{"settings":{"mtu":1400}',
    );
  });

  test('that throws is reported, and harms nothing', async () => {
    const reported = new Promise((resolve) => (config.onUnhandledError = resolve));
    onTestFinished(() => void (config.onUnhandledError = null));
    let calls = 0;
    const { nic } = await rig({}, { inspect: () => ++calls === 20 && JSON.parse('oops') });
    expect([(await reported).name, nic.state]).toEqual(['SyntaxError', 'running']);
    await expect(openNic(bench().model, { inspect: true })).rejects.toThrow(/^inspect must be/);
  });
});

describe('xstate/graph', () => {
  const serializeState = ({ value }) => JSON.stringify(value);

  test.each([
    ['nic', lifecycleMachine, 'closed'],
    ['queue', queueMachine, { active: 'backpressured' }],
    ['release', releaseMachine, 'unconfirmed'],
    ['dhcp', dhcpMachine, 'selecting'],
  ])('draws and walks %s with no input', (id, machine, reached) => {
    const paths = getShortestPaths(machine, { serializeState });
    expect(toDirectedGraph(machine).id).toBe(id);
    expect(paths.map(({ state }) => state.value)).toContainEqual(reached);
  });

  test('reaches each state that state$ can give', () => {
    const paths = getShortestPaths(lifecycleMachine, { serializeState });
    const topOf = ({ state: { value } }) => (value.length ? value : Object.keys(value)[0]);
    expect(new Set(paths.map(topOf))).toEqual(
      new Set(
        'probing adminQueueSetup configuring running resetting closing closed failed'.split(' '),
      ),
    );
  });
});

test.each([
  [false, 2],
  [true, 0],
])('interrupt$ lives through a reset (poll: %s)', async (poll, count) => {
  const { nic, clock } = await rig({}, { poll });
  const logs = [record(nic.rx[0].interrupt$), record(nic.tx[0].interrupt$)];
  for (const n of range(2)) {
    await clock.until(nic.send(numbered(n)));
    await clock.advance(1);
    await clock.until(nic.reset());
    await clock.advance(1);
  }
  await clock.until(nic.close());
  expect(logs.map(({ values, completed }) => [values.length, completed])).toEqual([
    [count, true],
    [count, true],
  ]);
});

test.each(['the watchdog', 'close'])(
  'link$ goes down when %s finds the device gone',
  async (who) => {
    const { nic, model, clock, state } = await rig();
    state.keepsMemory = true;
    const link = record(nic.link$);
    model.fault({ type: 'remove' });
    await (who === 'close' ? clock.until(nic.close()) : clock.advance(1000));
    expect(link.values).toEqual([true, false]);
  },
);

describe('requests', () => {
  const rule = { protocol: 'udp', queue: 0 };

  test('are served in order, across the restarts and the rollback that some take', async () => {
    const { nic, model, clock } = await rig();
    model.fault({ type: 'admin-error', command: 'createRxQueue' });
    const outcomes = Promise.allSettled([
      nic.configure({ queues: 3 }),
      nic.addFlowRule({ ...rule, queue: 2 }),
      nic.configure({ queues: 2 }),
      nic.addFlowRule({ ...rule, queue: 1 }),
    ]);
    expect(await clock.until(outcomes)).toMatchObject([
      { reason: { code: 'admin-refused' } },
      { reason: { code: 'invalid-option' } },
      { status: 'fulfilled' },
      { value: 0 },
    ]);
    expect(resetCauses(nic)).toEqual(['reconfigure', 'start-failed', 'reconfigure']);
  });

  test('that are cancelled by a close send no command that the device does not have yet', async () => {
    const { nic, model, clock } = await rig({}, { timestamps: true });
    model.fault({ type: 'admin-delay', command: 'reportNicTimestamp', ms: 10 });
    await clock.advance(251);
    const outcomes = Promise.allSettled([nic.addFlowRule(rule), nic.linkSpeed()]);
    await clock.advance();
    await clock.until(nic.close());
    expect((await outcomes).map(({ reason }) => reason.code)).toEqual(['closed', 'closed']);
    const commands = eventsOf(nic, 'admin').map(({ command }) => command);
    expect([commands.includes('extended'), commands.at(-1)]).toEqual([
      false,
      'deconfigureResources',
    ]);
  });
});
