import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mapAsync } from 'gvnic';
import { chaos } from 'gvnic/testing';
import { explain, readTrace, recordTrace } from 'gvnic/trace';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../../support/captures.js';
import { frames } from '../../support/frames.js';
import { bench, record, rig } from '../../support/rig.js';

const scratch = () => join(scratchDirectory(), 'run.trace');
const ofType = (records, ...types) => records.filter(({ type }) => types.includes(type));
const EVENTS = ['transition', 'admin', 'reset', 'link'];

test('a trace has every event from the probe to the close, and the last counters', async () => {
  const [path, { nic, model, clock }] = [scratch(), await rig({ format: 'gqi-qpl' })];
  const events = record(nic.events$);
  const recording = recordTrace(nic, path, { model });
  await clock.until(nic.sendAll(frames(100)));
  await clock.until(nic.reset());
  await clock.until(nic.close());
  await recording.close();

  const { records, problem } = await readTrace(path);
  expect(problem).toBeUndefined();
  expect(ofType(records, ...EVENTS)).toEqual(events.values);
  expect(records[0]).toMatchObject({ type: 'info', format: 'gqi-qpl', device: 'model' });
  expect(ofType(records, 'sample').at(-1)).toMatchObject({
    sent: 100,
    rxDropped: { unsubscribed: 100 },
  });
});

test('its size follows time, and neither packets nor idleness', async () => {
  const sizeAfter = async (packets, ms) => {
    const [path, { nic, clock }] = [scratch(), await rig()];
    const recording = recordTrace(nic, path);
    await clock.until(nic.sendAll(frames(packets)));
    await clock.advance(ms);
    await recording.close();
    return ofType((await readTrace(path)).records, 'sample').length;
  };
  expect(await sizeAfter(5000, 150)).toBe(await sizeAfter(5, 150));
  expect(await sizeAfter(0, 60_000)).toBeLessThan(70);
});

test('a failed NIC explains itself, in words and in a trace', async () => {
  const [path, { nic, model, clock, state }] = [scratch(), await rig()];
  state.keepsMemory = true;
  model.fault({ type: 'remove' });
  await clock.advance(2000);
  expect(explain(nic)).toMatch(
    /running\n[^]*1\.000 {2}resetting.releasing {2}device-fault: [^]*failed {2}model is gone/,
  );
  await recordTrace(nic, path).close();
  expect(ofType((await readTrace(path)).records, 'sample').at(-1).states).toEqual(['nic.failed']);
});

test('so does one that never opened, through its error, in at most 256 events', async () => {
  const [path, { model, open }] = [scratch(), bench()];
  model.fault({ type: 'admin-error', command: 'createRxQueue', status: 'unavailable', every: 1 });
  const error = await open({ retries: 20 }).catch((thrown) => thrown);
  expect(explain(error)).toContain('createRxQueue: unavailable');
  expect(explain(error).split('\n')).toHaveLength(256);
  await recordTrace(error, path).close();
  expect((await readTrace(path)).records.at(-2)).toMatchObject({
    state: 'failed',
    error: error.message,
  });
  expect(explain(new Error('no NIC had this'))).toBe('no NIC had this');
});

test('explain writes control characters as escapes', async () => {
  const { nic, model, clock } = await rig({ wire: 'none', ringSize: 64 });
  const stuck = mapAsync(() => new Promise(() => {}), { name: 'a\u001b[2J\nb', limit: 1 });
  nic.packets$.pipe(stuck).subscribe();
  for (const frame of frames(40)) model.inject(frame);
  await clock.advance(7000);
  expect(explain(nic)).toContain(String.raw`a\u001b[2J\nb`);
  expect(explain(new Error('one\u0007\ntwo'))).toBe('one\\u0007\ntwo');
});

test('it replaces or extends a trace, and leaves any other file alone', async () => {
  const path = scratch();
  const note = (text) => [{ type: 'note', at: 0, text }];
  const notes = async () => ofType((await readTrace(path)).records, 'note').map(({ text }) => text);
  await recordTrace(note('first'), path).close();
  await recordTrace(note('second\n"line"'), path).close();
  await recordTrace(note('third'), path, { append: true }).close();
  expect(await notes()).toEqual(['second\n"line"', 'third']);

  writeFileSync(path, 'my thesis');
  expect(() => recordTrace(note('x'), path)).toThrow(/something other than a trace/);
  expect(readFileSync(path, 'utf8')).toBe('my thesis');
  expect(() => recordTrace(note('x'), join(path, '../no/folder'))).toThrow(
    /directory does not exist/,
  );
});

test.skipIf(!existsSync('/dev/full'))(
  'a full disk is reported, and the NIC runs on (needs /dev/full)',
  async () => {
    const { nic, clock } = await rig();
    const recording = recordTrace(nic, '/dev/full');
    expect((await clock.until(nic.sendAll(frames(10)))).sent).toBe(10);
    await expect(recording.close()).rejects.toThrow(/no space left/);
  },
);

test('a chaos run is traced with its actions, and takes the course that it took untraced', async () => {
  const { trace, report } = await chaos(7, { trace: true });
  expect(ofType(trace, ...EVENTS)).toEqual(report.events);
  expect(ofType(trace, 'note').map(({ text }) => text)).toEqual(
    expect.arrayContaining([expect.stringContaining('"do":'), 'The driver kept all its promises.']),
  );
});

test('a recording that is stopped between two samples still has the last counters', async () => {
  const [path, { nic, clock }] = [scratch(), await rig()];
  const recording = recordTrace(nic, path);
  await clock.until(nic.sendAll(frames(50)));
  await recording.close();
  expect(ofType((await readTrace(path)).records, 'sample').at(-1).sent).toBe(50);
});

test('what is appended to a trace that was cut mid-line is whole', async () => {
  const path = scratch();
  writeFileSync(path, readFileSync('test/fixtures/version-1.trace').subarray(0, 3000));
  await recordTrace([{ type: 'note', at: 0, text: 'next' }], path, { append: true }).close();
  expect((await readTrace(path)).records.at(-2).text).toBe('next');
});

test('a forgotten await is explained, before any file is touched', async () => {
  const path = scratch();
  expect(() => recordTrace(Promise.resolve(), path)).toThrow(
    /takes the NIC that openNic resolves to/,
  );
  expect(existsSync(path)).toBe(false);
});
