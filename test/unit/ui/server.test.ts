import { once } from 'node:events';
import { request } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { serveUi } from 'gvnic/ui';
import { expect, onTestFinished, test } from 'vitest';
import { pageStateOf } from '../../../visualizations/page/state/page-state.js';
import { frames } from '../../support/frames.js';
import { bench, intercept, resetCauses, rig } from '../../support/rig.js';

async function serve(nic, options) {
  const server = await serveUi(nic, options);
  onTestFinished(() => server.close());
  const url = new URL(server.url);
  const open = async (path, { body, query = url.search, headers } = {}) => {
    const method = body === undefined ? 'GET' : 'POST';
    const sent = request(`${url.origin}${path}${query}`, { method, headers, agent: false });
    return (await once(sent.end(body), 'response'))[0];
  };
  const ask = async (...args) => {
    const response = await open(...args);
    return { status: response.statusCode, body: await text(response) };
  };
  return { url, open, ask };
}

const RESET = { body: '{"id":"reset"}' };
const recordsIn = (body) =>
  body
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

test('it is on loopback, and answers only with its token, its own Host and its own Origin', async () => {
  const { nic, clock } = await rig();
  const { url, ask } = await serve(nic);
  expect(url.hostname).toBe('127.0.0.1');
  const strangers = [
    { query: '' },
    { query: `?token=${'0'.repeat(32)}` },
    { query: `?token=${'é'.repeat(32)}` },
    { headers: { host: `rebound.example:${url.port}` } },
    { headers: { host: 'localhost.example' } },
    { headers: { origin: 'https://elsewhere.example' } },
    { headers: { origin: 'http://127.0.0.1:1' } },
    { headers: { origin: 'null' } },
  ];
  for (const stranger of strangers) {
    for (const path of ['/', '/records', '/controls'])
      expect((await ask(path, stranger)).status).toBe(403);
    expect((await ask('/controls', { ...RESET, ...stranger })).status).toBe(403);
  }
  await clock.advance(100);
  expect(resetCauses(nic)).toEqual([]);

  expect((await ask('/')).body).toContain('{"from":"live"}');
  expect((await ask('/package.json')).status).toBe(404);
  await ask('/controls', { ...RESET, headers: { origin: url.origin } });
  await clock.advance(100);
  expect(resetCauses(nic)).toEqual(['requested']);
});

test('a real device has no controls unless they are asked for', async () => {
  const { model, open, clock } = bench();
  const nic = await open(
    {},
    intercept(model, () => ({ kind: 'vfio' })),
  );
  const { ask } = await serve(nic);
  expect((await ask('/controls')).body).toBe('[]');
  expect((await ask('/controls', RESET)).status).toBe(400);
  expect(nic.state).toBe('running');

  await (await serve(nic, { controls: true })).ask('/controls', RESET);
  await clock.advance(100);
  expect(resetCauses(nic)).toEqual(['requested']);
});

test('with the model it injects faults, and refuses commands that it did not offer', async () => {
  const { nic, model, clock } = await rig();
  const { ask } = await serve(nic, { model });
  for (const body of [
    '',
    'null',
    '{"id":"fault","choice":"constructor"}',
    `{"id":"reset","x":"${'x'.repeat(2000)}"}`,
  ])
    expect((await ask('/controls', { body })).status).toBe(400);
  await ask('/controls', { body: '{"id":"fault","choice":"silent reset"}' });
  await clock.advance(1100);
  expect(resetCauses(nic)).toEqual(['silent-reset']);
});

test('a browser that reads nothing holds nothing back, and later skips ahead', async () => {
  const { nic, clock } = await rig({ queues: 4, ringSize: 64 }, { queues: 4 });
  const stuck = await (await serve(nic)).open('/records');
  // Some 13 MB: more than the history, and than the kernel's buffers for a socket.
  const samples = 6000;
  for (const frame of frames(samples)) {
    void nic.send(frame);
    await clock.advance(100);
  }
  expect(nic.stats().tx.sent).toBe(samples);

  const seen = [];
  for await (const line of createInterface(stuck)) {
    if (seen[seen.push(JSON.parse(line)) - 1].sent === samples) break;
  }
  expect(seen.find(({ type }) => type === 'note').text).toMatch(/\d+ records are missing here/);
  expect(seen.length).toBeLessThan(samples);
});

test('a browser that joins long after a reset gets that reset, and is told what is gone', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' });
  const { open } = await serve(nic, { model });
  model.fault({ type: 'admin-delay', ms: 50 });
  const reset = nic.reset();
  await clock.advance(10);
  for (const frame of frames(7)) model.inject(frame);
  await clock.until(reset);
  for (const frame of frames(3100)) {
    void nic.send(frame);
    await clock.advance(100);
  }
  const body = text(await open('/records'));
  await clock.until(nic.close());
  const records = recordsIn(await body).slice(1);
  const gap = records.findIndex(({ missing }) => missing > 0);
  expect(records[gap].text).toContain('older records are gone');
  const page = pageStateOf(records.slice(0, gap + 20));
  expect(page.narration.headline).toBe('Packets are flowing.');
  expect(page.nic.reset).toMatchObject({
    began: { cause: 'requested' },
    unconfirmed: 0,
    dropped: 7,
  });
});

test.each([
  ['device asks for a reset', /the driver reset the device \(device-requested\), and ran again/],
  ['silent reset', /the driver reset the device \(silent-reset\)/],
  ['TX queue stalls', /the driver reset the device \(tx-timeout\)/],
  ['lost interrupt', /it struck once, and needed no reset/],
  ['100 bad RX packets', /it struck 100 times, and needed no reset. RX dropped 100 \(/],
  ['admin error in a reset', /the driver reset the device 2 times/],
  ['device is unplugged', /the NIC has failed/],
])('the fault “%s” is followed by what came of it', async (choice, outcome) => {
  const { nic, model, clock, state } = await rig();
  state.keepsMemory = choice === 'device is unplugged';
  nic.packets$.subscribe({ error() {} });
  const { open, ask } = await serve(nic, { model });
  const body = text(await open('/records'));
  await ask('/controls', { body: JSON.stringify({ id: 'fault', choice }) });
  await clock.advance(3000);
  for (const frame of frames(120)) nic.send(frame).catch(() => {});
  await clock.advance(15_000);
  await clock.until(nic.close());
  const notes = recordsIn(await body).flatMap((record) => record.text ?? []);
  const needsTraffic = /TX queue|interrupt|bad RX/.test(choice);
  expect(notes).toEqual([
    `Fault injected: ${choice}.`,
    ...(needsTraffic ? [expect.stringContaining('has not struck yet')] : []),
    expect.stringMatching(outcome),
  ]);
});

test('the stream is a whole trace, and the server closes with the NIC', async () => {
  const { nic, clock } = await rig();
  const { open, ask } = await serve(nic);
  const body = text(await open('/records'));
  await clock.until(nic.close());
  const records = recordsIn(await body);
  expect(records[0]).toMatchObject({ format: 'gvnic-trace', version: 1 });
  expect(records.findLast(({ type }) => type === 'transition').state).toBe('closed');
  expect(records.at(-1).type).toBe('end');
  await expect(ask('/')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('a port that is taken, and a misspelt option, are explained', async () => {
  const { nic } = await rig();
  const { url } = await serve(nic);
  await expect(serveUi(nic, { port: Number(url.port) })).rejects.toThrow(/another program has it/);
  await expect(serveUi(nic, { prot: 1 })).rejects.toThrow(/no option 'prot'/);
});
