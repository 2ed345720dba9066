import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readTrace } from 'gvnic/trace';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../../support/captures.js';
import { runCli, runJson, startUi } from '../../support/cli.js';

const SAMPLE = 'examples/sample.pcap.gz';
const FIXTURE = 'test/fixtures/version-1.trace';
const scratch = (name) => join(scratchDirectory(), name);
const typesIn = async (path, type) =>
  (await readTrace(path)).records.filter((record) => record.type === type);

test('--trace records a command’s resets and its totals', async () => {
  const path = scratch('replay.trace');
  const { resets, received } = await runJson([
    'replay',
    SAMPLE,
    '--reset-every',
    '50',
    '--trace',
    path,
  ]);
  expect(resets).toBeGreaterThan(0);
  expect(await typesIn(path, 'reset')).toHaveLength(resets);
  expect((await typesIn(path, 'sample')).at(-1).received).toBe(received);
  expect((await readTrace(path)).problem).toBeUndefined();
});

test('--trace records a device that fails to open, and overwrites no capture', async () => {
  const path = scratch('failed.trace');
  expect((await runCli(['info', '--queues', '99', '--trace', path])).code).toBe(2);
  expect((await typesIn(path, 'transition')).at(-1).state).toBe('failed');

  const input = scratch('in.pcap.gz');
  writeFileSync(input, readFileSync(SAMPLE));
  const { code, stderr } = await runCli(['replay', SAMPLE, '--trace', input]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('something other than a trace')]);
  expect(readFileSync(input)).toEqual(readFileSync(SAMPLE));
});

test('--verbose prints transitions on standard error, and leaves the result alone', async () => {
  const { stdout, stderr } = await runCli(['info', '--verbose', '--json']);
  expect(JSON.parse(stdout).format).toBe('dqo-rda');
  expect(stderr).toMatch(
    /^model +0\.000 {2}probing\n[^]*configuring\.txQueues\n[^]*running\n[^]*closed\n$/,
  );
});

test('chaos --trace records its last run', async () => {
  const path = scratch('chaos.trace');
  const { resets } = await runJson(['chaos', '--seed', '7', '--trace', path]);
  expect(await typesIn(path, 'reset')).toHaveLength(resets);
});

test.skipIf(process.platform === 'win32')(
  'ui prints its URL alone, and Ctrl-C ends its trace in good order (needs signals)',
  async () => {
    const path = scratch('demo.trace');
    const { url, child, outcome } = await startUi('--format', 'gqi-rda', '--trace', path);
    expect((await fetch(url)).status).toBe(200);
    child.kill('SIGINT');
    expect(await outcome).toMatchObject({ stdout: `${url}\n`, signal: 'SIGINT' });
    const { records, problem } = await readTrace(path);
    expect([problem, records[0].format]).toEqual([undefined, 'gqi-rda']);
  },
);

test.each([
  [['package.json'], 1, /is not a gvnic trace/],
  [['missing.trace'], 1, /no such file/],
  [['--trace', FIXTURE], 2, /To open it: gvnic ui test/],
  [[FIXTURE, '--queues', '2'], 2, /--queues does not go with a trace/],
  [['--only', '1'], 2, /--only goes with --seed/],
  [['--save', 'package.json'], 2, /must end in \.html/],
  [['--save', 'no/such/folder.html'], 1, /directory does not exist/],
  [['--port', '70000'], 2, /port must be a whole number from 0 to 65535/],
])('ui %j is refused', async (args, code, message) => {
  expect(await runCli(['ui', ...args])).toMatchObject({
    code,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test.each([
  [['info', '--trace', ''], 2, /needs the name of a file/],
  [['replay', SAMPLE, '--out', 'same', '--trace', './same'], 2, /a file of its own/],
  [['chaos', '--runs', '100000', '--trace', 'no/such/folder'], 1, /directory does not exist/],
])('%j is refused before it starts', async (args, code, message) => {
  expect(await runCli(args)).toMatchObject({
    code,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('--save replaces its own page, and no other', async () => {
  const path = scratch('index.html');
  expect((await runCli(['ui', '--save', path])).code).toBe(0);
  expect((await runCli(['ui', FIXTURE, '--save', path])).code).toBe(0);
  expect(readFileSync(path, 'utf8')).toContain('{"from":"embedded","name":"version-1.trace"');
  writeFileSync(path, '<h1>Mine</h1>');
  expect((await runCli(['ui', '--save', path])).stderr).toMatch(/holds some other page/);
  expect(readFileSync(path, 'utf8')).toBe('<h1>Mine</h1>');
});
