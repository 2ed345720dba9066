// Threads cannot run on virtual time, so these wait for what they expect, and never for a while.
import { formats, mapAsync, openNic } from 'gvnic';
import { createModel, createWorkerModel } from 'gvnic/model';
import { ownCopy, startWorkers } from 'gvnic/workers';
import { firstValueFrom, lastValueFrom, take, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { lowBit } from '../../support/filters.js';
import { ipFrame, range } from '../../support/frames.js';
import { eventsOf, record, resetCauses } from '../../support/rig.js';
import { orders } from '../../support/workers/app.js';

const APP = new URL('../../support/workers/app.js', import.meta.url);
const soon = (read) => expect.poll(read, { timeout: 15_000 });
/** Port `queue` leads to that queue. */
const frameFor = (queue, id = 0, order = 0) =>
  ipFrame({ destinationPort: queue, id, payload: Uint8Array.of(order, 0, 0, 0) });

async function open(modelOptions = {}, nicOptions = {}) {
  const model = await createWorkerModel({
    wire: 'none',
    queues: 4,
    ringSize: 256,
    txPages: 64,
    ...modelOptions,
  });
  const nic = await openNic(model, { queues: 4, ...nicOptions });
  onTestFinished(async () => {
    await nic.close();
    expect(model.violations).toEqual([]);
    await model.close();
  });
  for (const queue of range(nic.info.queues))
    await nic.addFlowRule({ protocol: 'udp', destinationPort: queue, queue });
  const start = (does, options = {}) =>
    startWorkers(nic, APP, { workers: 2, data: { does }, ...options });
  const arrive = (queues, ids = [0]) => {
    for (const id of ids) for (const queue of queues) model.inject(frameFor(queue, id));
  };
  return { model, nic, start, arrive };
}

test.each([
  ...formats.map((format) => [format, 'forward', false]),
  ['dqo-rda', 'bursts', true],
  ['gqi-qpl', 'bursts', true],
])(
  '%s: workers %s through a reset and a change of settings (poll: %s)',
  async (format, does, poll) => {
    const { model, nic, start, arrive } = await open({ format }, { poll });
    const wire = record(model.sent$);
    await start(does);
    const changes = [() => nic.reset(), () => nic.configure({ rxRingSize: 64 }), () => nic.close()];
    for (const [round, change] of changes.entries()) {
      await soon(() => nic.snapshot().queues.map(({ thread }) => thread)).toEqual(
        range(4).map((pair) => `worker ${pair % 2}`),
      );
      arrive(range(4), range(10, 10 * round));
      await soon(() => nic.stats().tx.sent).toBe(40 * (round + 1));
      await change();
    }
    await soon(() => wire.values.length).toBe(120);
    for (const queue of range(4))
      expect(wire.values.filter((frame) => frame[37] === queue)).toEqual(
        range(30).map((id) => frameFor(queue, id)),
      );
    expect(nic.stats().queues.map(({ rx }) => rx.packets)).toEqual([30, 30, 30, 30]);
    expect(model.stats().dmaBytes).toBe(0);
  },
);

test('what a stream says as the NIC closes still arrives, for a subscriber that comes late', async () => {
  const { nic, start, arrive } = await open();
  const workers = await start('count', { name: 'counter' });
  arrive([0, 1, 2], range(5));
  await soon(() => nic.stats().rx.packets).toBe(15);
  await nic.close();
  expect(await lastValueFrom(workers.values$.pipe(toArray()))).toEqual(
    expect.arrayContaining([
      { name: 'counter 0', queues: [0, 2], packets: 10 },
      { name: 'counter 1', queues: [1, 3], packets: 5 },
    ]),
  );
});

test('a slow consumer on the main thread holds RX back, and packets cross without their slabs', async () => {
  const { model, nic, start, arrive } = await open(
    { ringSize: 4096, format: 'dqo-rda' },
    { queues: 1 },
  );
  const workers = await start('packets', { workers: 1 });
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  const all = lastValueFrom(
    workers.values$.pipe(
      mapAsync((packet) => gate.then(() => packet), { limit: 8 }),
      take(4000),
      toArray(),
    ),
  );
  arrive([0], range(4000));
  await soon(() => nic.snapshot().queues[0].rx.state).toBe('backpressured');
  expect(nic.stats().rx.packets).toBeLessThan(3000);
  release();
  const packets = await all;
  expect(packets.map(({ data }) => data[18] * 256 + data[19])).toEqual(range(4000));
  expect([packets[0].data.buffer.byteLength, model.stats().dropped.noBuffer]).toEqual([46, 0]);
});

test('ownCopy gives a packet a buffer of its own', async () => {
  await using nic = await openNic(createModel());
  const [packet] = await Promise.all([firstValueFrom(nic.packets$), nic.send(frameFor(0))]);
  expect(packet.data.buffer.byteLength).toBeGreaterThan(46);
  expect([ownCopy(packet), ownCopy(packet).data.buffer.byteLength]).toEqual([packet, 46]);
});

test('a retained burst stays whole while its queue gets other buffers', async () => {
  const { nic, start, arrive } = await open({}, { queues: 1 });
  const { values } = record((await start('retain', { workers: 1 })).values$);
  for (const [round, rxRingSize] of [64, 256, 128].entries()) {
    arrive([0], [round]);
    await soon(() => values.length).toBe(round + 1);
    await nic.configure({ rxRingSize });
  }
  expect(values).toEqual(range(3).map(() => frameFor(0, 0)));
});

test('the main thread keeps the pairs that no worker has, and gets the others back', async () => {
  const { model, nic, start, arrive } = await open();
  const received = record(nic.packets$);
  const workers = await start('send', {
    workers: [[1, 2, 3]],
    data: { does: 'send', frame: frameFor(9) },
  });
  expect(await firstValueFrom(workers.values$)).toEqual({ status: 'sent' });
  await expect(nic.tx[1].send(frameFor(0))).rejects.toThrow(/Queue pair 1 is on a worker/);
  for (const id of [2, 3]) await nic.deleteFlowRule(id);
  await expect(nic.configure({ queues: 2 })).rejects.toThrow(/Close the workers first/);
  await expect(start('count')).rejects.toMatchObject({ code: 'busy' });
  await nic.sendAll(range(8).map((port) => frameFor(port)));
  await workers.close();
  arrive(range(4));
  await soon(() => received.values.length).toBe(4);
  expect([model.stats().transmitted, nic.stats().queues[0].tx.sent, nic.stats().tx.sent]).toEqual([
    9, 8, 9,
  ]);
  await start('count');
  await expect(nic.send(frameFor(0))).rejects.toThrow(/All queue pairs are on a worker/);
});

test('a sendAll that is running fails, and takes no more, when the last pair goes', async () => {
  const { nic, start } = await open({}, { queues: 1 });
  let taken = 0;
  function* endless() {
    for (; ; taken++) yield frameFor(0);
  }
  const outcome = nic.sendAll(endless()).catch((error) => error);
  await start('count', { workers: 1 });
  expect(await outcome).toMatchObject({ code: 'busy' });
  const { sent, unconfirmed, cancelled } = nic.stats().tx;
  expect(sent + unconfirmed + cancelled).toBe(taken);
});

test('configure cannot remove the pair of a worker that is starting', async () => {
  const { nic, start } = await open();
  for (const id of [2, 3]) await nic.deleteFlowRule(id);
  const starting = start('count', { workers: [[3]] });
  await expect(nic.configure({ queues: 2 })).rejects.toThrow(/Close the workers first/);
  await (await starting).close();

  const shrinking = nic.configure({ queues: 2 });
  await expect(start('count', { workers: [[3]] })).rejects.toThrow(/pair 3 was removed/);
  await shrinking;
  expect(await nic.tx[1].send(frameFor(0))).toEqual({ status: 'sent' });
});

test('a stream that has no end is left at the close, after a bounded number of values', async () => {
  const { start } = await open({}, { queues: 1 });
  const workers = await start('endless', { workers: 1, timeoutMs: 600_000 });
  await workers.close();
  expect(await lastValueFrom(workers.values$.pipe(toArray()))).toEqual(range(1024 + 65_536));
});

test('values arrive as they were when emitted, the last ones before an error too', async () => {
  const { start, arrive } = await open({}, { queues: 1 });
  const workers = await start('tally', { workers: 1 });
  arrive([0]);
  expect(await lastValueFrom(workers.values$.pipe(toArray()))).toEqual(
    [1, 2, 3].map((count) => ({ count })),
  );
});

test.each([
  ['hangsAtEnd', [{ what: 'hung', message: expect.stringMatching(/^worker 0 was still busy/) }]],
  ['keepsTimer', []],
])('a worker that %s is ended, and reported only if it is busy', async (does, expected) => {
  const { nic, start } = await open({}, { queues: 1 });
  const workers = await start(does, { workers: 1, timeoutMs: 2000 });
  const failures = record(workers.failures$);
  await workers.close();
  expect(failures).toMatchObject({ values: expected, completed: true });
  expect(nic.stats().resets).toBe(2);
});

describe.each(['dqo-rda', 'gqi-qpl'])('%s: a worker that fails', (format) => {
  test.each([
    ['throw', 'threw', /^worker 1 threw: told to/],
    ['exit', 'exited', /^worker 1 exited with code 7/],
    ['hang', 'hung', /^worker 1 did not return to its event loop for 3000 ms/],
  ])('by a %s is named and accounted for, and the rest go on', async (order, what, message) => {
    const { model, nic, start, arrive } = await open({ format });
    const workers = await start('forward', { timeoutMs: 3000 });
    const failure = firstValueFrom(workers.failures$);
    model.inject(frameFor(1, 0, orders[order]));
    arrive([1, 3], range(50));
    // It must not wait for the worker for ever.
    if (order === 'hang') await nic.reset();
    expect(await failure).toMatchObject({
      name: 'worker 1',
      what,
      queues: [1, 3],
      message: expect.stringMatching(message),
    });
    await soon(() => [nic.state, nic.snapshot().queues.map(({ thread }) => thread)]).toEqual([
      'running',
      ['worker 0', undefined, 'worker 0', undefined],
    ]);
    arrive([0], range(5));
    await soon(() => nic.stats().queues[0].tx.sent + nic.stats().queues[2].tx.sent).toBe(5);
    await nic.close();
    const { rx, tx } = nic.stats();
    expect(rx.packets + rx.dropped.closed + rx.dropped.unsubscribed).toBe(model.stats().received);
    expect([tx.inFlight, tx.waiting, eventsOf(nic, 'worker').length]).toEqual([0, 0, 1]);
    expect(model.stats().dmaBytes).toBe(0);
  });
});

describe.each(['dqo-rda', 'gqi-qpl'])('%s: a filter', (format) => {
  const [EVEN, ODD] = [lowBit(19, 0), lowBit(19, 1)];

  test('is on every worker when configure resolves, and after a reset', async () => {
    const { model, nic, start, arrive } = await open({ format }, { filter: EVEN });
    const wire = record(model.sent$);
    await start('forward');
    const idsAfter = async (change, count) => {
      await change;
      const { packets, filtered } = nic.stats().rx;
      arrive(range(4), range(2));
      await soon(() => nic.stats().rx).toMatchObject({
        packets: packets + count,
        filtered: filtered + 8 - count,
      });
      await soon(() => wire.values.length).toBe(count);
      return [...new Set(wire.values.splice(0).map((frame) => frame[19]))].sort((a, b) => a - b);
    };
    expect(await idsAfter(undefined, 4)).toEqual([0]);
    const { resets } = nic.stats();
    const twice = Promise.all([undefined, ODD].map((filter) => nic.configure({ filter })));
    expect(await idsAfter(twice, 4)).toEqual([1]);
    expect(nic.stats().resets).toBe(resets);
    expect(await idsAfter(nic.reset(), 4)).toEqual([1]);
    expect(await idsAfter(nic.configure({ filter: undefined }), 8)).toEqual([0, 1]);
  });

  test('has its count kept, apart from drops, when a worker dies', async () => {
    const { model, nic, start, arrive } = await open({ format }, { queues: 1, filter: EVEN });
    const workers = await start('forward', { workers: 1 });
    const failure = firstValueFrom(workers.failures$);
    arrive([0], range(20));
    await soon(() => nic.stats().rx.filtered).toBe(10);
    model.inject(frameFor(0, 0, orders.exit));
    await failure;
    await nic.close();
    expect(nic.stats().rx).toMatchObject({ packets: 11, filtered: 10, dropped: { closed: 0 } });
  });
});

test('a worker is started again as often as it may', async () => {
  const { model, nic, start } = await open({}, { queues: 1 });
  const data = { does: 'forward' };
  const workers = await start('forward', { workers: 1, restarts: 1, data });
  // Its successor gets the data as it was.
  data.does = () => {};
  const failures = record(workers.failures$);
  for (const round of range(2)) {
    await soon(() => [nic.state, nic.snapshot().queues[0].thread]).toEqual(['running', 'worker 0']);
    model.inject(frameFor(0, 0, orders.throw));
    await soon(() => failures.values.length).toBe(round + 1);
  }
  await soon(() => failures.completed).toBe(true);
  expect([resetCauses(nic)[1], await nic.send(frameFor(0))]).toEqual([
    'worker-failed',
    { status: 'sent' },
  ]);
});

test.skipIf(process.platform !== 'linux')('cores pins each thread (needs Linux)', async () => {
  const { start } = await open({}, { queues: 1 });
  const workers = await start('affinity', { workers: 1, cores: [0] });
  expect(await firstValueFrom(workers.values$)).toBe('0');
});

test("the NIC's failure ends the workers, and is not laid at their door", async () => {
  const { model, nic, start } = await open({}, { retries: 0 });
  const workers = await start('packets');
  const [values, failures] = [record(workers.values$), record(workers.failures$)];
  model.fault({ type: 'admin-error', command: 'createTxQueue' });
  await expect(nic.reset()).rejects.toMatchObject({ code: 'admin-refused' });
  await soon(() => [values.completed, model.stats().dmaBytes]).toEqual([true, 0]);
  expect(failures.values).toEqual([]);
});

test('what cannot work is refused with the way out, and costs no reset', async () => {
  const { nic, start } = await open();
  for (const [attempt, code, message] of [
    [
      () => start('broken'),
      'worker-failed',
      /worker \d could not start .*app.js. It threw: at the start/,
    ],
    [
      () => startWorkers(nic, new URL('none.js', APP), { workers: 1 }),
      'worker-failed',
      /Cannot find module/,
    ],
    [
      () => startWorkers(nic, 'data:text/javascript,', { workers: 1 }),
      'worker-failed',
      /default export/,
    ],
    [() => startWorkers(nic, 'app.js'), 'invalid-option', /import.meta.url/],
    [() => start('count', { workers: 5 }), 'invalid-option', /4 queue pairs/],
    [() => start('count', { workers: [[0], [0]] }), 'invalid-option', /twice/],
    [() => start('count', { cores: [0] }), 'invalid-option', /one for each worker/],
    [() => start('count', { data: () => {} }), 'invalid-option', /postMessage/],
  ])
    await expect(attempt()).rejects.toMatchObject({
      code,
      message: expect.stringMatching(message),
    });
  expect([nic.stats().resets, await nic.send(frameFor(0))]).toEqual([0, { status: 'sent' }]);
  await using plain = await openNic(createModel());
  await expect(startWorkers(plain, APP)).rejects.toThrow(/createWorkerModel/);
});

test('gvnic forward --workers runs on the worker model', async () => {
  const { stdout } = await runCli(['forward', '--workers', '2', '--seconds', '0.1', '--json']);
  expect(JSON.parse(stdout)).toMatchObject({ received: 0, resets: 0, detail: { workers: 2 } });
});
