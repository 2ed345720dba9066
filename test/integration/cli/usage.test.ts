import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { pcapFile } from '../../support/captures.js';
import { runCli } from '../../support/cli.js';

test('--help lists the commands, and --version is that of the package', async () => {
  const { version } = JSON.parse(
    readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'),
  );
  expect(await runCli(['--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('replay'),
  });
  expect(await runCli(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n` });
});

test.each([
  ['', /Usage/],
  ['replya', /unknown command/],
  ['replay', /missing required argument/],
  ['replay - --loop 0', /--loop.*whole number/],
  ['replay - --reset-every 1.5', /--reset-every.*whole number/],
  ['replay - --format gqi', /gqi-qpl/],
  ['replay - --mtu 99999', /mtu must be/],
  ['replay - --out - --json', /both use standard output/],
])('"gvnic %s" is wrong usage', async (line, message) => {
  const outcome = await runCli(line.split(' ').filter(Boolean), { input: pcapFile([]) });
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test('a device that cannot be opened is a failure', async () => {
  const outcome = await runCli(['replay', '-', '--device', 'nonesuch'], { input: pcapFile([]) });
  expect(outcome).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^gvnic: .*\n$/),
  });
});
