// TShark judges the checksums of rewritten frames.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ipv4Frames, ipv6Frames } from '../support/addressed-frames.js';
import { pcapFile } from '../support/captures.js';
import { runJson } from '../support/cli.js';
import { workspace } from '../support/replay.js';
import { lacks } from './needs.js';

const reference = process.env['GVNIC_REFERENCE'] ?? '';
const [BAD, GOOD] = ['0', '1'];
const switches = ['ip', 'tcp', 'udp', 'udplite', 'dccp'];
const protocols = ['ip', 'tcp', 'udp', 'dccp', 'icmp', 'icmpv6'];

/** For each packet, its outer source address, and what TShark makes of each checksum. */
function judge(path: string): { source: string; verdicts: string[] }[] {
  const fields = ['ip.src', 'ipv6.src', ...protocols.map((name) => `${name}.checksum.status`)];
  const args = [
    ...switches.flatMap((name) => ['-o', `${name}.check_checksum:TRUE`]),
    ...fields.flatMap((field) => ['-e', field]),
  ];
  const text = execFileSync('tshark', ['-n', '-r', path, '-T', 'fields', ...args], {
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 28,
  });
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split('\t'))
    .map(([v4, v6, ...verdicts]) => ({ source: (v4 || v6)!.split(',')[0]!, verdicts }));
}

async function rewriteAndJudge(files: string[]) {
  const { path } = workspace();
  // One to one, so that fragments and streams stay apart.
  const maps = '0.0.0.0/1=128.0.0.0/1,128.0.0.0/1=0.0.0.0/1,::/1=8000::/1,8000::/1=::/1';
  await runJson(['replay', ...files, '--out', path('plain')]);
  await runJson(['replay', ...files, '--out', path('new'), '--map-ip', maps, '--src-mac', 'own']);
  const [before, after] = [judge(path('plain')), judge(path('new'))];
  expect(after.map(({ verdicts }) => verdicts)).toEqual(before.map(({ verdicts }) => verdicts));
  return {
    verdicts: after.flatMap(({ verdicts }) => verdicts),
    changed: after.filter(({ source }, index) => source !== before[index]!.source).length,
  };
}

describe.skipIf(lacks('tshark'))('rewriting changes no verdict of TShark (needs tshark)', () => {
  test('on fragments, source routes, tags and extension headers', async () => {
    const frames = [
      ...ipv4Frames({ source: [10, 0, 0, 1], destination: [192, 0, 2, 7] }),
      ...ipv6Frames({ source: Array(16).fill(0x20), destination: Array(16).fill(0x21) }),
    ];
    const { path } = workspace({ in: pcapFile(frames) });
    const { verdicts, changed } = await rewriteAndJudge([path('in')]);
    expect(changed).toBe(frames.length);
    expect(verdicts).toContain(GOOD);
    expect(verdicts).not.toContain(BAD);
  });

  test.skipIf(reference === '')('on public captures (needs GVNIC_REFERENCE)', async () => {
    const folder = join(reference, 'captures/traffic');
    const names = readdirSync(folder).filter((name) => /cap/.test(name));
    const { verdicts, changed } = await rewriteAndJudge(names.map((name) => join(folder, name)));
    expect(changed).toBeGreaterThan(100);
    expect(verdicts).toEqual(expect.arrayContaining([GOOD, BAD]));
  });
});
