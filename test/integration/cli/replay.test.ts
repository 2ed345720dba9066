import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  closeSync,
  linkSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import {
  hex,
  numberedFrame,
  numberedFrames,
  pcapFile,
  pcapngBlocks,
  pcapPackets,
  readAll,
  scratchDirectory,
  toHex,
} from '../../support/captures.js';
import { runCli, runJson, startCli } from '../../support/cli.js';

const posix = process.platform !== 'win32';
const frames = [17, 60, 1514, 2049, 8000].map((length) =>
  numberedFrame(length, 9000).subarray(0, length),
);
const numbersIn = (file: Buffer) =>
  Array.from(pcapPackets(file), (frame) => frame.readUInt32BE(14));

/** A directory with the capture `in` in it. */
function workspace(capture: Uint8Array) {
  const cwd = scratchDirectory();
  const path = (name: string) => join(cwd, name);
  writeFileSync(path('in'), capture);
  return { cwd, path, read: (name: string) => readFileSync(path(name)) };
}

describe('replay', () => {
  test('--out holds what came back, and --json counts it', async () => {
    const { cwd, path } = workspace(pcapFile(frames));
    const summary = await runJson(
      ['replay', 'in', '--out', 'out.pcapng.gz', '--format', 'gqi-qpl'],
      { cwd },
    );
    expect(summary).toMatchObject({
      read: 5,
      skipped: 0,
      sent: 5,
      unconfirmed: 0,
      cancelled: 0,
      received: 5,
      dropped: 0,
      resets: 0,
    });
    expect(summary.detail).toMatchObject({
      format: 'gqi-qpl',
      queues: 1,
      transmitted: 5,
      violations: [],
    });
    const { hexes, reader } = await readAll(path('out.pcapng.gz'));
    expect([hexes, reader.format]).toEqual([frames.map(toHex), 'pcapng']);
  });

  test('shows skips by reason and a cut, in each pass of --loop', async () => {
    const ng = pcapngBlocks();
    const input = Buffer.concat([
      ng.section(),
      ng.interface(),
      ng.interface({ link: 127 }),
      ng.enhanced(frames[1]!),
      ng.enhanced(frames[1]!, { length: 100 }),
      ng.enhanced(frames[1]!, { id: 1 }),
      ng.enhanced(frames[1]!.subarray(0, 16)),
      ng.enhanced(frames[1]!.subarray(0, 3)),
      ng.enhanced(numberedFrame(0, 1515)),
      ng.enhanced(frames[1]!).subarray(0, 40),
    ]);
    const args = ['replay', '-', '--mtu', '1500', '--loop', '3'];
    const [summary, human] = await Promise.all([runJson(args, { input }), runCli(args, { input })]);
    expect(summary).toMatchObject({ read: 18, skipped: 15, sent: 3, received: 3 });
    expect(summary.detail).toMatchObject({
      truncated: true,
      skipped: { snapped: 3, foreignLink: 3, tooShort: 6, tooLong: 3 },
    });
    expect(human).toMatchObject({ code: 0, stderr: '' });
    expect(human.stdout).toMatch(
      /skipped +15 .*3 cut by the snap length, 3 of a foreign link type, 6 too short.*3 too long for MTU 1500/,
    );
    expect(human.stdout).toMatch(/cut off/);
  });

  test('does not spin through passes that have nothing to send', async () => {
    const input = pcapFile([hex('00')]);
    const summary = await runJson(['replay', '-', '--loop', '1000000000000'], { input });
    expect(summary).toMatchObject({ read: 1e12, skipped: 1e12, sent: 0 });
  });

  test.each(['in', '-'])(
    'loops input too large for memory from %s, leaving nothing behind',
    async (file) => {
      const input = pcapFile([hex('00'), ...numberedFrames(1200, 8000), numberedFrame(0, 20_000)]);
      const { cwd, read } = workspace(input);
      const env = { ...process.env, TMPDIR: cwd };
      const summary = await runJson(['replay', file, '--loop', '3', '--out', 'out'], {
        cwd,
        env,
        input,
      });
      expect(summary).toMatchObject({ read: 3606, skipped: 6, sent: 3600, received: 3600 });
      expect(numbersIn(read('out'))).toEqual(
        Array.from({ length: 3600 }, (_, index) => index % 1200),
      );
      expect(readdirSync(cwd).sort()).toEqual(['in', 'out']);
    },
  );

  test('accounts for every frame through resets, the last of them after the last frame', async () => {
    const { cwd, read } = workspace(pcapFile(numberedFrames(3000)));
    const summary = await runJson(['replay', 'in', '--reset-every', '300', '--out', 'out'], {
      cwd,
    });
    const { sent, unconfirmed, received, dropped, detail } = summary;
    expect(summary).toMatchObject({ read: 3000, cancelled: 0, resets: 10 });
    expect(sent + unconfirmed).toBe(3000);
    expect(received + dropped).toBe(detail.transmitted);
    expect(detail.dmaBytes).toEqual({
      before: detail.dmaBytes.after,
      after: detail.dmaBytes.before,
      closed: 0,
    });
    const numbers = numbersIn(read('out'));
    expect(numbers).toHaveLength(received);
    expect(received).toBeGreaterThan(1500);
    expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
  });

  test.each(formats)(
    'each reset interrupts the last 32 frames, and no more (%s)',
    async (format) => {
      const { cwd } = workspace(pcapFile(numberedFrames(10_000)));
      const flags = ['--format', format, '--reset-every', '2000'];
      expect(await runJson(['replay', 'in', ...flags], { cwd })).toMatchObject({
        resets: 5,
        sent: 10_000 - 5 * 32,
        unconfirmed: 5 * 32,
      });
    },
  );

  test('takes several queues, and polling', async () => {
    const input = pcapFile(frames);
    const summary = await runJson(['replay', '-', '--queues', '2', '--poll', '--loop', '400'], {
      input,
    });
    expect(summary).toMatchObject({ sent: 2000, received: 2000, detail: { queues: 2 } });
  });
});

describe('pipes', () => {
  test('gzip comes in on standard input, and the capture alone goes to standard output', async () => {
    const outcome = await runCli(['replay', '-', '--out', '-'], {
      input: gzipSync(pcapFile(frames)),
    });
    expect([...pcapPackets(outcome.stdoutBytes)]).toEqual(frames);
    expect(outcome).toMatchObject({ code: 0, stderr: expect.stringMatching(/received +5/) });
  });

  test.runIf(posix)('FIFOs work at both ends, with --loop (needs POSIX)', async () => {
    const cwd = scratchDirectory();
    execFileSync('mkfifo', ['in', 'out'], { cwd });
    const [summary, out] = await Promise.all([
      runJson(['replay', 'in', '--out', 'out', '--loop', '2'], { cwd }),
      readFile(join(cwd, 'out')),
      writeFile(join(cwd, 'in'), pcapFile(frames)),
    ]);
    expect(summary.received).toBe(10);
    expect([...pcapPackets(out)]).toEqual([...frames, ...frames]);
    expect(statSync(join(cwd, 'out')).isFIFO()).toBe(true);
  });

  test('a reader that goes away ends the run with the cause', async () => {
    const { child, outcome } = startCli(['replay', '-', '--out', '-', '--loop', '1000000000']);
    child.stdin!.end(pcapFile(frames));
    await once(child.stdout!, 'data');
    child.stdout!.destroy();
    expect(await outcome).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^gvnic: Cannot write standard output.*\n$/),
    });
  });

  test.runIf(posix)(
    'Ctrl-C, with the input still open, leaves a whole file and a summary (needs POSIX)',
    async () => {
      const cwd = scratchDirectory();
      const { child, outcome } = startCli(['replay', '-', '--out', 'out', '--json'], { cwd });
      // Far more than a pipe holds, so the run is under way by the time that it has all been taken.
      await new Promise((taken) => child.stdin!.write(pcapFile(numberedFrames(4000, 1000)), taken));
      child.kill('SIGINT');
      const { signal, stdout } = await outcome;
      const { read, received, detail } = JSON.parse(stdout);
      expect(signal).toBe('SIGINT');
      expect(detail).toMatchObject({ interrupted: true, truncated: false });
      expect(received).toBeGreaterThan(0);
      expect(numbersIn(readFileSync(join(cwd, 'out')))).toEqual(
        Array.from({ length: read }, (_, index) => index),
      );
      expect(readdirSync(cwd)).toEqual(['out']);
    },
  );
});

describe('a refused run', () => {
  const damagedLate = Buffer.concat([pcapFile(numberedFrames(1000, 1000)), Buffer.alloc(16, 0xff)]);

  test.each([
    ['no capture', Buffer.from('not a capture'), /in is not a pcap or pcapng capture/],
    ['damage in mid-file', damagedLate, /in is damaged at byte 1016024/],
  ])('leaves --out alone: %s', async (_, capture, message) => {
    const { cwd, path, read } = workspace(capture);
    writeFileSync(path('out'), 'precious');
    const outcome = await runCli(['replay', 'in', '--out', 'out', '--json'], { cwd });
    expect(outcome).toMatchObject({ code: 1, stdout: '', stderr: expect.stringMatching(message) });
    expect(read('out').toString()).toBe('precious');
    expect(readdirSync(cwd).sort()).toEqual(['in', 'out']);
  });

  test('ends although its input stays open', async () => {
    const { child, outcome } = startCli([
      'replay',
      '-',
      '--out',
      join(scratchDirectory(), 'gone', 'out'),
    ]);
    child.stdin!.write(pcapFile(frames));
    expect(await outcome).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/does not exist/),
    });
  });

  test.runIf(posix)('never overwrites the input, by whatever name (needs POSIX)', async () => {
    const { cwd, path, read } = workspace(pcapFile(frames));
    symlinkSync('in', path('soft'));
    linkSync(path('in'), path('hard'));
    const stdin = openSync(path('in'), 'r');
    const outcomes = await Promise.all([
      runCli(['replay', 'in', '--out', 'soft'], { cwd }),
      runCli(['replay', 'in', '--out', 'hard'], { cwd }),
      runCli(['replay', '-', '--out', 'in'], { cwd, stdio: [stdin, 'pipe', 'pipe'] }),
    ]);
    closeSync(stdin);
    for (const outcome of outcomes) {
      expect(outcome).toMatchObject({ code: 2, stderr: expect.stringMatching(/same file/) });
    }
    expect(read('in')).toEqual(pcapFile(frames));
  });
});
