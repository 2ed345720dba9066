import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { formats, mapAsync, openNic } from 'gvnic';
import { createModel, fileWire, openNicOn, openWire, quirks } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import { startWorkers } from 'gvnic/workers';
import { expect, onTestFinished, test } from 'vitest';
import { pcapFile, scratchDirectory } from '../../support/captures.js';
import { runCli } from '../../support/cli.js';
import { frames, ipFrame, numbered, numberOf, range } from '../../support/frames.js';
import { bench, numbersIn, record } from '../../support/rig.js';

function fileOf(bytes: Uint8Array): string {
  const path = join(scratchDirectory(), 'in.pcap');
  writeFileSync(path, bytes);
  return path;
}

async function openOn(where: string, options = {}) {
  const clock = new VirtualClock();
  const opening = openNicOn(where, { clock, ...options });
  // Opening reads the disk, for which virtual time must not run on.
  let isOpening = true;
  const hold = () => isOpening && clock.pending === 0;
  void opening.catch(() => {}).finally(() => (isOpening = false));
  while (hold()) await turn();
  const wired = await clock.until(opening);
  onTestFinished(async () => {
    await clock.until(wired.close());
    expect(wired.model.violations).toEqual([]);
  });
  return { ...wired, clock };
}

const lostIn = (model) => Object.entries(model.stats().dropped).filter(([, count]) => count);

test.each(formats)('a subscriber that follows openNic gets the whole file (%s)', async (format) => {
  const clock = new VirtualClock();
  const model = createModel({ clock, wire: await fileWire(fileOf(pcapFile(frames(3000)))) });
  const opening = openNic(model, { clock, format });
  const log = await clock.until(opening.then((nic) => record(nic.packets$)));
  await clock.until(model.wireEnded);
  await clock.until((await opening).close());
  expect(numbersIn(log)).toEqual(range(3000));
});

test.each(formats)('nothing is lost to resets, a dead link or any quirk (%s)', async (format) => {
  const path = fileOf(pcapFile(frames(4000, 1600)));
  const kept = quirks.filter((quirk) => quirk !== 'reset-loses-completions');
  const { nic, model, wireEnded, clock } = await openOn(`file:${path}`, {
    format,
    queues: 2,
    model: { quirks: kept, ringSize: 128 },
  });
  const log = record(nic.packets$);
  model.fault({ type: 'request-reset', afterPackets: 500 });
  model.fault({ type: 'silent-reset', afterPackets: 1500 });
  model.fault({ type: 'link-down', afterPackets: 3000 });
  await clock.advance(30_000);
  expect(log.values.length).toBeLessThan(4000);
  model.fault({ type: 'link-up' });
  await clock.until(wireEnded);
  expect(nic.stats().resets).toBeGreaterThanOrEqual(2);
  expect(numbersIn(log)).toEqual(range(4000));
});

test('a file waits for a late subscriber, and ends only when a slow one has it all', async () => {
  const { nic, model, wireEnded, clock } = await openOn(`file:${fileOf(pcapFile(frames(3000)))}`);
  await clock.advance(50);
  expect(model.stats().received).toBe(0);

  const taken = [];
  const slowly = ({ data }) => {
    taken.push(numberOf(data));
    return new Promise((resolve) => clock.setTimeout(() => resolve(undefined), 1));
  };
  nic.packets$.pipe(mapAsync(slowly)).subscribe();
  await clock.until(model.wireEnded);
  expect(nic.stats().rx.packets).toBeLessThan(3000);
  await clock.until(wireEnded);
  expect(nic.stats().rx.packets).toBe(3000);
  await clock.advance(3000);
  expect(taken).toEqual(range(3000));
});

test('the end waits for segments that RSC is holding', async () => {
  const payload = new Uint8Array(100);
  const segments = range(5).map((n) => ipFrame({ protocol: 'tcp', payload, sequence: 100 * n }));
  const { nic, wireEnded, clock } = await openOn(`file:${fileOf(pcapFile(segments))}`, {
    rsc: true,
    model: { rscWindowMs: 50 },
  });
  const log = record(nic.packets$);
  await clock.until(wireEnded);
  expect(log.values.map(({ data }) => data.length)).toEqual([54 + 500]);
});

test('timing is kept, also after a step back and a gap of months', async () => {
  const times = [100, 100.25, 102, 40, 40.5, 40.5, 5_000_040.5];
  const packets = times.map((time, n) => ({
    data: numbered(n),
    seconds: Math.floor(time),
    fraction: (time % 1) * 1e6,
  }));
  // The driver's watchdog would take long over months, so the file has a clock of its own.
  const fileClock = new VirtualClock();
  const wire = await fileWire(fileOf(pcapFile(packets)), { timed: true, clock: fileClock });
  const { model, open } = bench({ wire });
  await open();
  const arrivedBy = async (ms: number) => {
    await fileClock.advance(ms - fileClock.now());
    return model.stats().received;
  };
  const counts = [];
  for (const ms of [0, 249, 250, 1999, 2000, 2499, 2500, 5e9 + 2499, 5e9 + 2500])
    counts.push(await arrivedBy(ms));
  expect(counts).toEqual([1, 1, 2, 2, 4, 4, 6, 6, 7]);
});

test("timed-file: follows the model's clock, which stands still while the disk is read", async () => {
  const packets = range(400).map((n) => ({ data: numbered(n, 9000), seconds: n }));
  const { nic, wireEnded, clock } = await openOn(`timed-file:${fileOf(pcapFile(packets))}`);
  const times = [];
  nic.packets$.subscribe(() => times.push(clock.now()));
  await clock.until(wireEnded);
  expect(times.map((time) => Math.round((time - times[0]) / 1000))).toEqual(range(400));
});

test('what gives no frame is counted', async () => {
  const file = pcapFile([
    numbered(0),
    { data: numbered(1), length: 100 },
    numbered(2, 1600),
    new Uint8Array(5),
    numbered(3),
    numbered(4),
  ]);
  const { nic, model, wireEnded, clock } = await openOn(`file:${fileOf(file.subarray(0, -1))}`, {
    mtu: 1500,
  });
  const log = record(nic.packets$);
  await clock.until(wireEnded);
  expect(numbersIn(log)).toEqual([0, 3]);
  expect(Object.fromEntries(lostIn(model))).toEqual({
    snapped: 1,
    tooLong: 1,
    tooShort: 1,
    cutOff: 1,
  });
});

const damaged = () => fileOf(Buffer.concat([pcapFile(frames(700)), Buffer.alloc(64, 0xff)]));

test('a damaged file fails the wire, after its good frames', async () => {
  const { nic, wireEnded, clock } = await openOn(`file:${damaged()}`);
  const log = record(nic.packets$);
  await expect(clock.until(wireEnded)).rejects.toMatchObject({ code: 'bad-capture' });
  expect(numbersIn(log)).toEqual(range(700));
});

test("the model's own thread tells of the end, of damage and of a missing file", async () => {
  const whole = await openNicOn(`file:${fileOf(pcapFile(frames(5000)))}`, { forWorkers: true });
  const broken = await openNicOn(`file:${damaged()}`, { forWorkers: true });
  for (const { close } of [whole, broken]) onTestFinished(close);
  const logs = [whole, broken].map(({ nic }) => record(nic.packets$));
  await whole.wireEnded;
  await expect(broken.wireEnded).rejects.toMatchObject({ name: 'GvnicError', code: 'bad-capture' });
  expect(logs.map(numbersIn)).toEqual([range(5000), range(700)]);
  await expect(openNicOn('file:/no/such.pcap', { forWorkers: true })).rejects.toMatchObject({
    code: 'io',
    message: expect.stringMatching(/^Cannot read \/no\/such.pcap/),
  });
});

test('the end waits for a slow worker', async () => {
  const path = fileOf(pcapFile(frames(3000)));
  const { nic, wireEnded, close } = await openNicOn(`file:${path}`, { forWorkers: true });
  onTestFinished(close);
  const data = new Int32Array(new SharedArrayBuffer(4));
  const module = new URL('../../support/workers/slow-counter.js', import.meta.url);
  await startWorkers(nic, module, { workers: 1, data });
  await wireEnded;
  expect(nic.stats().rx.packets).toBe(3000);
  await close();
  expect(data[0]).toBe(3000);
});

test('a file waits for the workers of gvnic forward', async () => {
  const wire = `file:${fileOf(pcapFile(frames(5000)))}`;
  const { stdout } = await runCli([
    'forward',
    '--workers',
    '2',
    '--wire',
    wire,
    '--count',
    '5000',
    '--seconds',
    '20',
    '--json',
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ received: 5000, sent: 5000, dropped: 0 });
});

test('file:- is standard input', async () => {
  const { stdout } = await runCli(
    ['forward', '--wire', 'file:-', '--count', '3', '--seconds', '20', '--json'],
    { input: pcapFile(frames(3)) },
  );
  expect(JSON.parse(stdout)).toMatchObject({ received: 3 });
});

test("a wire of one's own can lose frames, count drops and fail", async () => {
  let port;
  const { model, open, clock } = bench({
    wire: (given) => {
      port = given;
      return { carry: () => 'lost', dropped: () => ({ chewed: 3 }) };
    },
  });
  const nic = await open();
  await clock.until(nic.send(numbered(0)));
  expect(model.stats()).toMatchObject({ transmitted: 0, discarded: 1, dropped: { chewed: 3 } });
  port.fail(new Error('a mouse'));
  await expect(model.wireEnded).rejects.toMatchObject({
    code: 'io',
    message: 'The wire failed: a mouse',
  });
});

test('wrong input is refused in words', async () => {
  await expect(openWire('copper')).rejects.toThrow(/must be iface:NAME, .* not 'copper'/);
  await expect(openWire('file:')).rejects.toMatchObject({ code: 'invalid-option' });
  await expect(openWire(`file:${fileOf(Buffer.alloc(64, 1))}`)).rejects.toMatchObject({
    code: 'bad-capture',
  });
  await expect(fileWire('x', { timing: true } as never)).rejects.toThrow(/no option 'timing'/);
  const wire = await fileWire(fileOf(pcapFile(frames(1))));
  await createModel({ wire }).close();
  expect(() => createModel({ wire })).toThrow(/has had a model/);
});
