import { expect, test } from 'vitest';
import { lacks, noTap } from './needs.js';
import { inNamespace } from './network/namespace.js';

const cannotRun = noTap || lacks('ip');

// The data alone takes 100 MB / MTU frames, which is more than 20 times the last number.
test.skipIf(cannotRun).concurrent.each([
  ['dqo-rda', 1460, 3400],
  ['dqo-qpl', 8896, 550],
  ['gqi-rda', 8896, 550],
  ['gqi-qpl', 1460, 3400],
])(
  '100 MB of TCP crosses the bridge both ways through 20 resets (%s, MTU %i) (needs root and ip)',
  async (format, mtu, every) => {
    const flags = `--format ${format} --mtu ${mtu} --reset-every ${every}`.split(' ');
    const { bytes, hashes, summary } = await inNamespace('transfer.js', 'IPv4', ...flags);
    expect(bytes).toBe(100_000_000);
    expect([hashes.arrived, hashes.echoed]).toEqual([hashes.sent, hashes.sent]);
    expect(summary.resets).toBeGreaterThanOrEqual(20);
    expect(summary.dropped, JSON.stringify(summary.detail)).toBe(0);
    expect(summary.missed).toBeGreaterThan(0);
  },
);

// Cut up, the data takes 70,000 frames each way.
test.skipIf(cannotRun).concurrent.each([
  ['IPv4', '--format dqo-rda', false],
  ['IPv6', '--format dqo-rda', false],
  ['IPv6', '--format gqi-qpl', false],
  ['IPv4', '--no-offloads', true],
])('TCP over %s with %s is cut up: %s (needs root and ip)', async (family, flags, isCut) => {
  const args = `${family} --mtu 1500 ${flags}`.split(' ');
  const { hashes, summary, taken } = await inNamespace('transfer.js', ...args);
  expect([hashes.arrived, hashes.echoed]).toEqual([hashes.sent, hashes.sent]);
  expect([summary.dropped, summary.resets], JSON.stringify(summary.detail)).toEqual([0, 0]);
  expect(summary.received).toBeGreaterThan(69_000);
  expect([summary.sent > 69_000, taken > 69_000]).toEqual([isCut, isCut]);
});

test.skipIf(cannotRun)(
  'the TAP mirrors the NIC, is not read under pressure, and may be deleted (needs root and ip)',
  async () => {
    const seen = await inNamespace('tap-side.js');
    expect(seen).toMatchObject({
      address: '02:00:00:00:00:07',
      mtu: 1460,
      stats: { toNic: 900, dropped: { tooLong: 1 } },
      ending: expect.stringContaining('gv0 was deleted'),
    });
    expect(seen.takenWhileStalled).toBeLessThanOrEqual(256 + 64);
  },
);
