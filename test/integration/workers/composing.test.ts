// Workers with several NICs, and with messages from the main thread.
import { MessageChannel } from 'node:worker_threads';
import { once } from 'node:events';
import { startWorkers } from 'gvnic/workers';
import { firstValueFrom, lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { ipFrame, range } from '../../support/frames.js';
import { eventsOf, record } from '../../support/rig.js';
import { moduleOf, openOnWorkerModel, soon, threadsOf } from './rig.js';

const FORWARD = moduleOf(`({ nics: [a, b], messages$ }) => {
  messages$.subscribe(() => process.exit(1));
  return Promise.all([a.sendAll(b.packets$), b.sendAll(a.packets$)]);
}`);
const BOTH = ['worker 0', 'worker 1'];
const flows = (count, id = 0) =>
  range(count, 1000).map((sourcePort) => ipFrame({ sourcePort, id }));

describe('a worker with two NICs', () => {
  async function start(options = {}, bigRings = {}) {
    const [a, b] = [
      await openOnWorkerModel({}, bigRings),
      await openOnWorkerModel({ queues: 4 }, { format: 'gqi-qpl', queues: 4 }),
    ];
    return { a, b, workers: await startWorkers([a.nic, b.nic], FORWARD, options) };
  }

  test("forwards both ways, through either NIC's reset and its own death", async () => {
    const { a, b, workers } = await start({ restarts: 1 });
    const died = () =>
      Promise.all([workers.send('exit', { to: 1 }), firstValueFrom(workers.failures$)]);
    for (const [id, change] of [
      () => a.nic.reset(),
      () => b.nic.reset(),
      died,
      async () => {},
    ].entries()) {
      await soon(() => [a.nic.state, b.nic.state, threadsOf(a.nic), threadsOf(b.nic)]).toEqual([
        'running',
        'running',
        BOTH,
        [...BOTH, ...BOTH],
      ]);
      for (const frame of flows(20, id)) for (const { model } of [a, b]) model.inject(frame);
      await soon(() => [a.wire.length, b.wire.length]).toEqual([20, 20]);
      for (const { wire } of [a, b])
        expect(wire.splice(0)).toEqual(expect.arrayContaining(flows(20, id)));
      await change();
    }
    expect([a, b].map(({ nic }) => eventsOf(nic, 'worker').map(({ queues }) => queues))).toEqual([
      [[1]],
      [[1, 3]],
    ]);
  });

  test("holds one NIC's RX back while the other cannot send, and loses nothing", async () => {
    const { a, b } = await start({ workers: 1 }, { ringSize: 4096, format: 'dqo-rda' });
    b.model.fault({ type: 'link-down' });
    await soon(() => b.nic.link).toBe(false);
    for (const id of range(3000)) a.model.inject(ipFrame({ id }));
    await soon(() => a.nic.snapshot().queues.map(({ rx }) => rx.state)).toContain('backpressured');
    expect(a.nic.stats().rx.packets).toBeLessThan(1500);
    b.model.fault({ type: 'link-up' });
    await soon(() => b.wire.length).toBe(3000);
    expect(b.wire.map((frame) => frame[18] * 256 + frame[19])).toEqual(range(3000));
  });

  test.each([
    ['closes', ({ nic }) => nic.close()],
    ['fails', ({ model, nic }) => (model.fault({ type: 'remove' }), nic.reset().catch(() => {}))],
  ])('ends when one NIC %s, and the other gets its queues back', async (_, end) => {
    const { a, b, workers } = await start();
    const failures = record(workers.failures$);
    await end(a);
    await soon(() => failures).toMatchObject({ values: [], completed: true });
    expect([threadsOf(b.nic), await b.nic.send(ipFrame())]).toEqual([
      Array(4).fill(undefined),
      { status: 'sent' },
    ]);
  });

  test('frees the memory of both NICs when they close at once', async () => {
    const { a, b } = await start();
    await Promise.all([a.nic.close(), b.nic.close()]);
    expect([a.model.stats().dmaBytes, b.model.stats().dmaBytes]).toEqual([0, 0]);
    for (const nics of [[], [a.nic, a.nic]])
      await expect(startWorkers(nics, FORWARD)).rejects.toThrow(/none twice/);
  });

  test('is what gvnic forward --workers --to runs', async () => {
    const flags = ['--wire', 'file:examples/sample.pcap.gz', '--to', 'model', '--to-wire', 'none'];
    const summaryOf = async (...more) =>
      JSON.parse((await runCli(['forward', '--json', ...flags, ...more])).stdout);
    const { received } = await summaryOf();
    expect(received).toBeGreaterThan(1000);
    expect(await summaryOf('--workers', '2')).toMatchObject({
      received,
      sent: received,
      resets: 0,
    });
  });
});

describe('messages', () => {
  const ECHO = moduleOf(
    `async function* ({ index, messages$ }) {
      await new Promise((resolve) => setTimeout(resolve, 50));
      for await (const message of iterate(messages$)) {
        if (message === 'exit') process.exit(1);
        if (message.port) message.port.postMessage(index), message.port.close();
        else yield [index, message];
      }
    }`,
    { gvnic: 'iterate' },
  );

  test('reach every worker or one, in order, and wait for a subscriber', async () => {
    const { nic } = await openOnWorkerModel();
    const workers = await startWorkers(nic, ECHO);
    const all = lastValueFrom(workers.values$.pipe(toArray()));
    await Promise.all(range(3000).map((value) => workers.send(value)));
    await workers.send('only', { to: 1 });
    await workers.close();
    const heardBy = async (worker) =>
      (await all).filter(([index]) => index === worker).map(([, value]) => value);
    expect([await heardBy(0), await heardBy(1)]).toEqual([range(3000), [...range(3000), 'only']]);
    await expect(workers.send(1)).rejects.toMatchObject({ code: 'closed' });
  });

  test('with replay, the last one is the first that a successor hears', async () => {
    const { nic } = await openOnWorkerModel({ queues: 1 });
    const workers = await startWorkers(nic, ECHO, { restarts: 1 });
    const { values } = record(workers.values$);
    const zone = { serial: 1 };
    await workers.send({ serial: 0 }, { replay: true });
    await workers.send(zone, { replay: true });
    zone.serial = 2;
    await soon(() => values.length).toBe(2);
    await Promise.all([workers.send('exit'), firstValueFrom(workers.failures$)]);
    await soon(() => values.map(([, { serial }]) => serial)).toEqual([0, 1, 1]);
  });

  test('hand over ports, as data does for one worker', async () => {
    const { nic } = await openOnWorkerModel();
    const workers = await startWorkers(nic, ECHO);
    const { port1, port2: port } = new MessageChannel();
    const transferList = [port];
    await expect(workers.send({ port }, { transferList })).rejects.toThrow(/option to/);
    await expect(workers.send({ port }, { to: 1 })).rejects.toThrow(/transferList/);
    await expect(workers.send(() => {})).rejects.toMatchObject({ code: 'invalid-option' });
    await expect(workers.send(1, { to: 2 })).rejects.toThrow(/from 0 to 1/);
    await workers.send({ port }, { to: 1, transferList });
    expect(await once(port1, 'message')).toEqual([1]);
    await workers.close();

    const next = new MessageChannel();
    const options = { data: next.port2, transferList: [next.port2] };
    const module = moduleOf("({ data }) => void (data.postMessage('here'), data.close())");
    await expect(startWorkers(nic, module, options)).rejects.toThrow(/workers.send/);
    await startWorkers(nic, module, { ...options, workers: 1 });
    expect(await once(next.port1, 'message')).toEqual(['here']);
  });
});

test("a worker's info and link follow the NIC's, and snapshots have its machine's state", async () => {
  const { nic, model } = await openOnWorkerModel({ queues: 1 });
  const module = moduleOf(
    '(queues) => queues.messages$.pipe(map(() => [queues.info.mtu, queues.info.rssFields, queues.link]))',
    { rxjs: 'map' },
  );
  const workers = await startWorkers(nic, module);
  const { values } = record(workers.values$);
  await workers.send();
  await nic.configure({ mtu: 1000 });
  await nic.configure({ rssFields: 'addresses' });
  model.fault({ type: 'link-down' });
  await soon(() => nic.link).toBe(false);
  await workers.send();
  await soon(() => values).toEqual([
    [1500, 'addresses-and-ports', true],
    [1000, 'addresses', false],
  ]);
  expect(nic.snapshot().workers[0].states).toContain('worker.alive.running.rings.attached');
  await workers.close();
  expect(nic.snapshot().workers).toEqual([{ name: 'worker 0', states: ['worker.gone'] }]);
});
