// The runs of `gvnic conform` on our own driver that need many boots, or wait for a timeout.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { runCli } from '../support/cli.js';

const GUEST = fileURLToPath(new URL('../support/conform-guest.js', import.meta.url));

async function judge(bug: string, ...flags: string[]) {
  const cwd = mkdtempSync(join(tmpdir(), 'conform-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const command = [process.execPath, GUEST, '{socket}', bug];
  const { stdout } = await runCli(['conform', '--json', ...flags, '--', ...command], { cwd });
  return JSON.parse(stdout);
}

const failure = (name: string, reason: RegExp) => ({
  name,
  verdict: 'fail',
  reason: expect.stringMatching(reason),
});

test('our own driver passes every case', async () => {
  expect(await judge('')).toMatchObject({ passed: true, counts: { pass: 34 }, boots: 34 });
});

test("a guest's own MTU is found, and is no failure", async () => {
  expect((await judge('small-mtu', '--case', 'dqo-rda/frame-sizes')).cases).toMatchObject([
    { verdict: 'pass', evidence: { mtu: 3000 } },
  ]);
});

test('a failure under all quirks is narrowed to the one that causes it', async () => {
  const { cases } = await judge('reads-unused-bits', '--case', 'gqi-qpl/quirks');
  expect(cases).toMatchObject([
    { name: 'gqi-qpl/start', verdict: 'pass' },
    failure('gqi-qpl/junk-in-unread-fields', /exited with code 3/),
    failure('gqi-qpl/quirks', /junk-in-unread-fields alone\. The other 22 quirks passed/),
  ]);
});

test('a check that fails with no quirk is not blamed on one', async () => {
  const flags = ['--case', 'gqi-qpl/late-link', '--timeout', '8'];
  expect((await judge('ignores-reset-request', ...flags)).cases).toMatchObject([
    failure('gqi-qpl/requested-reset', /did not reset it/),
    { verdict: 'pass', reason: expect.stringMatching(/Left out .*: requested-reset\./) },
  ]);
});

test.each([
  ['loses-one', 'gqi-qpl/ring-wrap', /did not answer probe \d+ \(udp, \d+ bytes\) in 8 s/],
  ['no-tx-doorbell', 'gqi-qpl/start', /answered nothing .* and sent 0\./],
  ['wrong-address', 'gqi-qpl/start', /must have the address 10\.0\.0\.2/],
])('a guest with the bug %s fails %s', async (bug, name, reason) => {
  const flags = ['--case', name, '--boot-timeout', '10', '--timeout', '8'];
  expect(await judge(bug, ...flags)).toMatchObject({
    passed: false,
    cases: [failure(name, reason)],
  });
});
