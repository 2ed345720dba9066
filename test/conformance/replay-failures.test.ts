// Replay on a disk that fills, and on a TAP that is deleted.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { numberedFrames, pcapFile } from '../support/captures.js';
import { cliPath } from '../support/cli.js';
import { range } from '../support/frames.js';
import { workspace } from '../support/replay.js';
import { lacks, noTap } from './needs.js';

const input = pcapFile(numberedFrames(100, 1000));

function inNamespaces(script: string, cwd: string): string[] {
  return execFileSync('unshare', ['--net', '--mount', 'bash', '-ec', script], {
    cwd,
    env: { ...process.env, NODE: process.execPath, CLI: cliPath },
    encoding: 'utf8',
    stdio: 'pipe',
  }).split('\n');
}

test.skipIf(noTap).each([
  ['a new', ''],
  ['an existing', 'echo old >small/out'],
])('a full disk leaves the packets so far in %s --out (needs root)', (_, prepare) => {
  const { cwd, numbersIn } = workspace({ in: input });
  const [json, ...rest] = inNamespaces(
    `mkdir small; mount -t tmpfs -o size=1m none small; ${prepare}
    "$NODE" "$CLI" replay in --loop forever --out small/out --json || echo "exit $?"
    ls -A small; cp small/out kept`,
    cwd,
  );
  const { out, failure } = JSON.parse(json!).detail;
  expect([failure, ...rest]).toEqual([expect.stringMatching(/no space/), 'exit 1', 'out', '']);
  expect(out.written).toBeGreaterThan(500);
  expect(numbersIn('kept')).toEqual(range(out.written).map((n) => n % 100));
});

test.skipIf(noTap || lacks('ip'))(
  'a deleted TAP ends the run, with a summary (needs root and ip)',
  () => {
    const [json, exit] = inNamespaces(
      `"$NODE" "$CLI" replay in --wire tap:t0 --loop forever --pps 500 --seconds 60 --out out --json &
      for _ in $(seq 400); do [ -e out ] && break; sleep 0.05; done
      ip link delete t0
      wait $! || echo "exit $?"`,
      workspace({ in: input }).cwd,
    );
    const { read, sent, unconfirmed, cancelled, detail } = JSON.parse(json!);
    expect([exit, sent + unconfirmed + cancelled]).toEqual(['exit 1', read]);
    expect(detail).toMatchObject({ limit: null, failure: expect.stringMatching(/t0/) });
  },
);
