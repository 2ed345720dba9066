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

test.skipIf(noTap).each([
  ['capture -r in -w -', /^Captured 7 packets/m],
  ['replay in --out -', /^--out holds 7 packets/m],
])('a full disk behind "%s" is a failure, with a true count (needs root)', (command, count) => {
  // One write holds all ten, and comes up short.
  const { cwd } = workspace({ in: pcapFile(numberedFrames(10, 1100)) });
  const output = inNamespaces(
    `mkdir small; mount -t tmpfs -o size=8k none small
    "$NODE" "$CLI" ${command} 2>&1 >small/out || echo "exit $?"
    "$NODE" "$CLI" capture -r small/out 2>/dev/null | wc -l`,
    cwd,
  ).join('\n');
  expect(output).toMatch(count);
  expect(output).toMatch(/no space.*\nexit 1\n7\n$/);
});

test.skipIf(noTap)('a full disk behind a result is a failure (needs root)', () => {
  const [line] = inNamespaces(
    `mkdir small; mount -t tmpfs -o size=4k none small
    "$NODE" "$CLI" chart lifecycle 2>&1 >small/out || true`,
    workspace({}).cwd,
  );
  expect(line).toMatch(/Cannot write standard output.*no space/);
});

test.skipIf(noTap || lacks('ip'))(
  "what is too long for an interface's MTU is skipped, and not called sent (needs root and ip)",
  () => {
    const [json] = inNamespaces(
      `ip link add near mtu 900 type veth peer far; ip link set near up; ip link set far up
      "$NODE" "$CLI" replay in --wire iface:near --json`,
      workspace({ in: input }).cwd,
    );
    expect(JSON.parse(json!)).toMatchObject({
      sent: 0,
      detail: { mtu: 900, skipped: { tooLong: 100 } },
    });
  },
);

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
