// The limits on traces that take hundreds of megabytes to reach.
import { appendFileSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { noShell, runNode } from '../support/script.js';
import { note, traceOf } from '../support/traces.js';

test('--save refuses a trace that escaping makes too long for a page', async () => {
  const path = traceOf();
  const line = note('\\\\'.repeat(500_000));
  for (let lines = 0; lines < 265; lines++) appendFileSync(path, line);
  const { code, stderr } = await runCli(['ui', path, '--whole', '--save', `${path}.html`]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^gvnic: a.trace is too long.* 500 MiB/m),
  ]);
  expect(readdirSync(dirname(path))).toEqual(['a.trace']);
}, 300_000);

test.skipIf(noShell)(
  'readTrace refuses what the heap cannot hold (needs POSIX)',
  () => {
    const path = traceOf(note('', `,"more":[${'{},'.repeat(10_000)}0]`).repeat(1500));
    const script = `import { readTrace } from 'gvnic/trace';
      await readTrace(process.argv[1]).catch((error) => console.log(error.code, error.message));`;
    const { stdout } = runNode([
      '--max-old-space-size=600',
      '--input-type=module',
      '-e',
      script,
      path,
    ]);
    expect(stdout).toMatch(/^bad-trace .* does not fit in memory/);
  },
  120_000,
);
