import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';

const MAIN = fileURLToPath(new URL('../../../bench/main.js', import.meta.url));

/** Runs the benchmark with an empty cache, and so without DPDK. */
function bench(...args) {
  const cache = mkdtempSync(join(tmpdir(), 'gvnic-'));
  onTestFinished(() => rmSync(cache, { recursive: true }));
  const env = { ...process.env, GVNIC_BENCH_DIR: cache };
  return spawnSync(process.execPath, [MAIN, ...args], { env, encoding: 'utf8', timeout: 55_000 });
}

it('says that DPDK is absent, and still measures our driver', () => {
  const subject = { case: 'driver-tx', format: 'gqi-qpl', size: 64 };
  const flags = ['--json', '--format', 'gqi-qpl', '--size', '64'];
  const { status, stdout, stderr } = bench('driver-tx', ...flags);
  expect(status, stderr).toBe(0);
  expect(stderr).toMatch(/--fetch-dpdk|DPDK needs Linux/);
  const rows = JSON.parse(stdout);
  const noPeer = { peer: 'dpdk-gve', peerPps: null, ratio: null, target: null };
  expect(rows).toMatchObject([{ ...subject, ...noPeer }]);
  expect(rows[0].pps).toBeGreaterThan(0);
});

it.each([
  [['nothing'], 2, "There is no benchmark 'nothing'."],
  [['rx', '--size', '65'], 2, "There is no size '65'."],
  [['rx', '--against', 'no-such-commit'], 1, "This repository has no commit 'no-such-commit'."],
])('refuses %j', (args, status, message) => {
  expect(bench(...args)).toMatchObject({ status, stderr: expect.stringContaining(message) });
});
