import { once } from 'node:events';
import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { numberedFrames, pcapFile, readAll } from '../../support/captures.js';
import { runCli, runJson, startCli } from '../../support/cli.js';
import { range } from '../../support/frames.js';
import { workspace } from '../../support/replay.js';
import { notLinux, startServer } from '../../support/server.js';

const posix = process.platform !== 'win32';
const ten = pcapFile(numberedFrames(10));
const untilSize = (path: string, size: number) =>
  vi.waitFor(() => expect(statSync(path).size).toBe(size), { timeout: 25_000 });

describe.runIf(posix)('SIGKILL (needs POSIX)', () => {
  test.each([
    ['a new --out', {}, 'back.pcap'],
    ['the file beside an old one', { 'back.pcap': 'old' }, 'back.partial.pcap'],
    [
      'a second file beside it',
      { 'back.pcap': 'old', 'back.partial.pcap': 'older' },
      'back.partial-2.pcap',
    ],
  ])('leaves the packets so far in %s', async (_, files: Record<string, string>, name) => {
    const { cwd, path, numbersIn } = workspace(files);
    const { child, outcome } = startCli(['replay', '-', '--out', 'back.pcap'], { cwd });
    child.stdin!.write(ten);
    await untilSize(path(name), ten.length);
    child.kill('SIGKILL');
    await outcome;
    expect(numbersIn(name)).toEqual(range(10));
    expect(readdirSync(cwd).sort()).toEqual([name, ...Object.keys(files)].sort());
    for (const [old, text] of Object.entries(files))
      expect(readFileSync(path(old), 'utf8')).toBe(text);
  });
});

describe('an existing --out', () => {
  test.runIf(posix)('is replaced through its link, with its mode (needs POSIX)', async () => {
    const { cwd, path } = workspace({ real: 'old' });
    chmodSync(path('real'), 0o600);
    symlinkSync('real', path('back.pcapng.gz'));
    const { detail } = await runJson(['replay', '-', '--out', 'back.pcapng.gz'], {
      cwd,
      input: ten,
    });
    const { frames, reader } = await readAll(path('real'));
    expect([frames.length, reader.format]).toEqual([10, 'pcapng']);
    expect(detail.out).toEqual({ written: 10, untouched: false });
    expect(statSync(path('real')).mode & 0o777).toBe(0o600);
    expect(lstatSync(path('back.pcapng.gz')).isSymbolicLink()).toBe(true);
    expect(readdirSync(cwd).sort()).toEqual(['back.pcapng.gz', 'real']);
  });

  test('is not replaced by an empty capture', async () => {
    const { cwd, path } = workspace({ out: 'old' });
    const args = ['replay', '-', '--out', 'out', '--wire', 'none'];
    const { stdout } = await runCli(args, { cwd, input: ten });
    expect(stdout).toMatch(/Nothing came back, so --out was left as it was/);
    expect([readdirSync(cwd), readFileSync(path('out'), 'utf8')]).toEqual([['out'], 'old']);
  });
});

test('damaged input leaves the packets before it in a new --out, and tells what was sent', async () => {
  const { cwd, numbersIn } = workspace({ in: Buffer.concat([ten, Buffer.alloc(16, 0xff)]) });
  expect(await runCli(['replay', 'in', '--out', 'out'], { cwd })).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/sent +10\n[^]*--out holds 10 packets[^]*in is damaged/),
  });
  expect(numbersIn('out')).toEqual(range(10));
});

test.skipIf(notLinux)(
  'an --out that takes nothing still gives a summary (needs Linux)',
  async () => {
    const args = ['replay', '-', '--loop', 'forever', '--out', '/dev/full', '--json'];
    const { code, stdout } = await runCli(args, { input: ten });
    const { read, sent, detail } = JSON.parse(stdout);
    expect([code, sent]).toEqual([1, read]);
    expect(detail).toMatchObject({
      out: { written: 0 },
      failure: expect.stringMatching(/no space/),
    });
  },
);

test.skipIf(notLinux)(
  'a device that dies leaves --out, a summary that adds up, and exit 1 (needs Linux)',
  async () => {
    const server = await startServer();
    const { cwd, path, numbersIn } = workspace({ out: 'old' });
    const args = ['replay', '-', '--device', server.device, '--out', 'out', '--json'];
    const { child, outcome } = startCli(args, { cwd });
    child.stdin!.write(ten);
    await untilSize(path('out.partial'), ten.length);
    server.child.kill('SIGKILL');
    await once(server.child, 'exit');
    child.stdin!.write(ten.subarray(24));

    const { code, stdout, stderr } = await outcome;
    const { read, sent, unconfirmed, cancelled, received, detail } = JSON.parse(stdout);
    expect([code, stderr]).toEqual([1, `gvnic: ${detail.failure}\n`]);
    expect([sent, received, unconfirmed + cancelled]).toEqual([10, 10, read - 10]);
    expect([readdirSync(cwd), numbersIn('out')]).toEqual([['out'], range(10)]);
  },
);

test.skipIf(notLinux)(
  '--seconds gives up on frames that wait for the link (needs Linux)',
  async () => {
    const server = await startServer();
    const flags = ['--device', server.device, '--loop', 'forever', '--seconds', '0.3'];
    // A good line gets no answer, so a wrong one shows that it has been read.
    server.control('link-down\nnonesuch');
    await server.said('nonesuch');
    const { read, sent, unconfirmed, cancelled } = await runJson(['replay', '-', ...flags], {
      input: ten,
    });
    expect([sent, unconfirmed, cancelled]).toEqual([0, 0, read]);
  },
);
