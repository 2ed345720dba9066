// However a thread ends, what waited in it is counted, the cause is named, and the process lives.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { startWorkers } from 'gvnic/workers';
import { firstValueFrom } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ipFrame, range } from '../../support/frames.js';
import { eventsOf, record } from '../../support/rig.js';
import { udp } from '../../unit/host/lan.js';
import { moduleOf, openOnWorkerModel, soon } from './rig.js';

const node = async (...args) => (await promisify(execFile)(process.execPath, args)).stdout.trim();
const ENDINGS = `messages$.subscribe((how) => {
  if (how === 'throw') throw new Error('told to');
  if (how === 'exit') process.exit(1);
  for (;;);
}); setInterval(() => {}, 1000);`;
const NEVER = '() => new Promise(() => {})';

describe.each(['throw', 'exit', 'hang', 'close'])('a worker that ends by a %s', (how) => {
  async function startAndEnd(body, arrive, hasSettled) {
    const { model, nic } = await openOnWorkerModel({ queues: 1 }, { ringSize: 1024 });
    const source = `async (queues) => { const { packets$, messages$, sendAll } = queues; ${ENDINGS} ${body} }`;
    const module = moduleOf(source, { gvnic: 'mapAsync', 'gvnic/host': 'openHost', rxjs: 'map' });
    const workers = await startWorkers(nic, module, { timeoutMs: 1500 });
    await arrive(model, nic);
    await soon(() => hasSettled(nic.stats(), nic.snapshot())).toBe(true);
    if (how !== 'close') await Promise.all([workers.send(how), firstValueFrom(workers.failures$)]);
    await nic.close();
    return nic.stats();
  }
  const hundred = (model) => range(100).forEach((id) => model.inject(udp({ id })));

  test('has the packets that waited in its consumers counted as dropped', async () => {
    const body = `packets$.pipe(mapAsync(${NEVER}, { concurrency: 3 })).subscribe();`;
    const { rx } = await startAndEnd(body, hundred, (stats) => stats.rx.packets === 100);
    expect(rx).toMatchObject({ received: 100, packets: 3, bytes: 3 * 74, dropped: { closed: 97 } });
  });

  test('has the datagrams that waited behind a socket counted too', async () => {
    const body = `const host = await openHost(queues, { address: '10.0.0.2/24' });
      host.udp(2000).datagrams$.pipe(mapAsync(${NEVER})).subscribe();
      await queues.send(new Uint8Array(1000));`;
    const onceOpen = async (model, nic) => {
      await soon(() => nic.stats().tx.bytes).toBeGreaterThanOrEqual(1000);
      hundred(model);
    };
    const { rx } = await startAndEnd(body, onceOpen, (stats) => stats.rx.packets === 100);
    expect(rx).toMatchObject({ received: 100, packets: 1, dropped: { closed: 99 } });
  });

  test('has every frame that sendAll had taken settled', async () => {
    const body = 'void sendAll(packets$.pipe(map((packet) => Array(3000).fill(packet))));';
    const stalled = (model) => (model.fault({ type: 'stall-tx' }), model.inject(ipFrame()));
    const { tx } = await startAndEnd(body, stalled, (stats) => stats.tx.inFlight > 0);
    expect([tx.sent + tx.unconfirmed + tx.cancelled, tx.inFlight, tx.waiting]).toEqual([
      3000, 0, 0,
    ]);
  });
});

test.each([
  [
    'a value that cannot be copied',
    '() => of({ describe() {} })',
    {},
    /value of the stream.*postMessage can copy/,
  ],
  ['a function as a value', '() => of(() => {})', {}, /value of the stream.*postMessage can copy/],
  [
    'a value nested too deeply',
    '() => of(Array(3000).fill().reduce((inner) => ({ inner }), {}))',
    {},
    /cannot copy|call stack/,
  ],
  ['a thrown object', 'async () => { throw { reason: 7 }; }', {}, /threw: { reason: 7 }/],
  ['a DOMException', "() => atob('!')", {}, /threw: Invalid character/],
  [
    'a bridge',
    "(queues) => openBridge(queues, { tap: 'gv0' })",
    { 'gvnic/host': 'openBridge' },
    /not a worker's queues|needs Linux/,
  ],
  [
    'too many values',
    '() => range(0, 10_000)',
    {},
    /read it faster, or emit summaries in place of packets\. \(\d+ of its values/,
  ],
])('the failure for %s names its cause', async (_, source, imports, expected) => {
  const { nic } = await openOnWorkerModel({ queues: 1 });
  const { message } = await startWorkers(
    nic,
    moduleOf(source, { rxjs: 'of, range', ...imports }),
  ).then(
    ({ values$, failures$ }) => (values$.subscribe(), firstValueFrom(failures$)),
    (error) => error,
  );
  expect(message).toMatch(expected);
  expect(message).not.toMatch(/object Object|overflow|limit/);
});

test('values that nobody reads, and a send after the end, get advice that exists in a worker', async () => {
  const { nic, model } = await openOnWorkerModel(
    { queues: 1 },
    { ringSize: 4096, format: 'dqo-rda' },
  );
  const late = 'defer(() => send(new Uint8Array(60)).catch(({ message }) => message))';
  const module = moduleOf(`({ packets$, send }) => concat(packets$.pipe(map(() => 0)), ${late})`, {
    rxjs: 'concat, defer, map',
  });
  const workers = await startWorkers(nic, module);
  for (const id of range(2000)) model.inject(ipFrame({ id }));
  await soon(() => eventsOf(nic, 'hold')).toMatchObject([
    { message: expect.stringMatching(/^The values of worker 0 .*Subscribe to values\$/) },
  ]);
  const { values } = record(workers.values$);
  await workers.close();
  await soon(() => values.at(-1)).toBe(
    'worker 0 is ending, because the workers or their NIC were closed.',
  );
});

test('nothing that a worker does with parentPort disturbs it or the main thread', async () => {
  const { nic, model, wire } = await openOnWorkerModel({ queues: 1 });
  const module = moduleOf(
    `({ packets$, sendAll }) => {
      for (const junk of [null, 1, { replyTo: 1 }, { method: 'fault', args: [] }]) parentPort.postMessage(junk);
      parentPort.removeAllListeners().close();
      return sendAll(packets$);
    }`,
    { 'node:worker_threads': 'parentPort' },
  );
  const failures = record((await startWorkers(nic, module)).failures$);
  await nic.reset();
  model.inject(ipFrame());
  await soon(() => wire.length).toBe(1);
  expect(failures.values).toEqual([]);
});

test("a worker is not blamed when the model's thread ends", async () => {
  const { nic, model } = await openOnWorkerModel({ queues: 1 });
  const module = moduleOf(
    '({ send }) => void setInterval(() => send(new Uint8Array(60)).catch(() => {}), 1).unref()',
  );
  const failures = record((await startWorkers(nic, module, { timeoutMs: 2000 })).failures$);
  await model.close();
  await soon(() => [nic.state, failures.completed]).toEqual(['failed', true]);
  expect(failures.values).toEqual([]);
});

test.skipIf(process.platform !== 'linux')(
  'a thread may end in any way while it watches a busy descriptor (needs Linux)',
  async () => {
    expect(await node('test/support/workers/end-threads.js')).toBe(
      'terminate throw exit hang out-of-memory',
    );
  },
);

test('reopening a NIC on one worker model leaves memory level', async () => {
  const growth = await node(
    '--input-type=module',
    '--eval',
    `import { openNic } from 'gvnic';
    import { createWorkerModel } from 'gvnic/model';
    const [model, sizes] = [await createWorkerModel(), []];
    while (sizes.push(process.memoryUsage().rss) <= 150) await (await openNic(model, { queues: 2 })).close();
    console.log((Math.max(...sizes) - sizes[30]) >> 20);`,
  );
  expect(Number(growth)).toBeLessThan(120);
});

test.each(['esm', 'cjs'])(
  'in an %s bundle, the threads and the page say that gvnic must stay external',
  async (format) => {
    const folder = mkdtempSync(join(tmpdir(), 'gvnic-bundle-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const outfile = join(folder, `a/b/app.${format === 'esm' ? 'mjs' : 'cjs'}`);
    const contents = `import { openNic } from 'gvnic';
    import { createModel, createWorkerModel } from 'gvnic/model';
    import { serveUi } from 'gvnic/ui';
    import { startWorkers } from 'gvnic/workers';
    const say = (promise) => promise.then(() => 'started', ({ message }) => message).then(console.log);
    const shareable = { connect: () => ({ ...createModel().connect(), share() {} }) };
    openNic(shareable).then(async (nic) => {
      await say(createWorkerModel());
      await say(startWorkers(nic, 'data:text/javascript,'));
      await say(serveUi(nic));
      process.exit();
    });`;
    await build({
      stdin: { contents, resolveDir: '.' },
      bundle: true,
      platform: 'node',
      format,
      outfile,
      logLevel: 'silent',
    });
    expect((await node(outfile)).split('\n')).toEqual(
      Array(3).fill(expect.stringMatching(/Keep gvnic external/)),
    );
  },
);

test.skipIf(process.platform !== 'linux' || availableParallelism() < 2)(
  "cores pins the worker's thread and no other, though it is the first to use Node's thread pool (needs Linux and two CPUs)",
  async () => {
    const module = moduleOf("() => {}; await stat('/')", { 'node:fs/promises': 'stat' });
    const pinned = await node(
      '--input-type=module',
      '--eval',
      `import { readdirSync, readFileSync } from 'node:fs';
      import { openNic } from 'gvnic';
      import { createWorkerModel } from 'gvnic/model';
      import { startWorkers } from 'gvnic/workers';
      const cpusOf = (task) => /Cpus_allowed_list:\\s*(.*)/.exec(readFileSync('/proc/self/task/' + task + '/status', 'utf8'))[1];
      const core = parseInt(cpusOf(process.pid));
      const nic = await openNic(await createWorkerModel());
      await startWorkers(nic, ${JSON.stringify(module)}, { cores: [core] });
      console.log(readdirSync('/proc/self/task').filter((task) => cpusOf(task) === String(core)).length);
      await nic.close();`,
    );
    expect(pinned).toBe('1');
  },
);
