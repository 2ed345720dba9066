import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { hex, numberedFrame, numberedFrames, pcapFile, readAll } from '../../support/captures.js';
import { runCli, runJson, startCli } from '../../support/cli.js';
import { ipFrame } from '../../support/frames.js';
import { workspace } from '../../support/replay.js';

const posix = process.platform !== 'win32';
const capture = (...numbers: number[]) => pcapFile(numbers.map((n) => numberedFrame(n)));
const replay = (line: string) => ['replay', ...line.split(' ')];
/** `ether[17] & 1 = 0`, compiled, so that the tests need no libpcap. */
const EVEN = '4,48 0 0 17,69 0 1 1,6 0 0 0,6 0 0 262144';

describe('several files', () => {
  test('go in turn in each pass, and the one that is cut off is named', async () => {
    const { cwd, numbersIn } = workspace({
      a: pcapFile([numberedFrame(1), hex('00'), numberedFrame(2)]),
      b: capture(4, 5).subarray(0, -9),
    });
    const args = replay('a - b a --loop 2 --out out');
    const { stdout } = await runCli(args, { cwd, input: capture(3) });
    expect(numbersIn('out')).toEqual([1, 2, 3, 4, 1, 2, 1, 2, 3, 4, 1, 2]);
    expect(stdout).toMatch(/read +16\n +skipped +4 [^]*\nb is cut off/);
  });

  test('share the memory of --loop, and what does not fit is read again or copied', async () => {
    const big = pcapFile([hex('00'), ...numberedFrames(700, 8000)]);
    const { cwd } = workspace({ a: big, b: big });
    const env = { ...process.env, TMPDIR: cwd };
    const summary = await runJson(replay('a b - --loop 3'), { cwd, env, input: big });
    expect(summary).toMatchObject({ read: 6309, skipped: 9, sent: 6300 });
    expect(readdirSync(cwd).sort()).toEqual(['a', 'b']);
  });

  test.each([
    ['a gone', 1, /gone: there is no such file/],
    ['a text', 1, /text is not a pcap/],
    ['- a -', 2, /only once/],
    ['- --wire file:-', 2, /only once/],
  ])('are checked before anything is sent: %s', async (files, code, message) => {
    const { cwd, path } = workspace({ a: capture(1), text: 'not a capture' });
    const outcome = await runCli(replay(`${files} --out out`), { cwd });
    expect(outcome).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
    expect(existsSync(path('out'))).toBe(false);
  });

  test.each(['a b', 'a --wire file:b'])('may none of them be --out: %s', async (inputs) => {
    const { cwd } = workspace({ a: capture(1), b: capture(2) });
    expect(await runCli(replay(`${inputs} --out b`), { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/same file/),
    });
  });
});

describe('a long run of frames that need no edit', () => {
  const frames = numberedFrames(9000, 100);
  const numbers = frames.map((_, number) => number);

  test('keeps its order around the frames that are skipped', async () => {
    const [runt, giant] = [Buffer.alloc(15), numberedFrame(0, 1515)];
    const mixed = [runt, ...frames.slice(0, 3000), giant, ...frames.slice(3000, 6000)];
    const { cwd, numbersIn } = workspace({ a: pcapFile([...mixed, runt, ...frames.slice(6000)]) });
    const summary = await runJson(replay('a --mtu 1500 --out out'), { cwd });
    expect(summary).toMatchObject({ read: 9003, skipped: 3, sent: 9000 });
    expect(numbersIn('out')).toEqual(numbers);
  });

  test('ends exactly at --count', async () => {
    const { cwd, numbersIn } = workspace({ a: pcapFile(frames) });
    const summary = await runJson(replay('a --count 5000 --out out'), { cwd });
    expect(summary).toMatchObject({ read: 5000, sent: 5000, detail: { limit: 'count' } });
    expect(numbersIn('out')).toEqual(numbers.slice(0, 5000));
  });

  test('is sent whole, up to the damage that follows it', async () => {
    const damaged = Buffer.concat([pcapFile(frames), Buffer.alloc(16, 0xff)]);
    const { cwd } = workspace({ a: damaged });
    const { code, stderr } = await runCli(replay('a'), { cwd });
    expect(code).toBe(1);
    expect(stderr).toMatch(/sent +9,000\b[^]*is damaged/);
  });
});

describe('limits', () => {
  test('--count ends an endless loop, and the rates are of what was sent', async () => {
    const input = pcapFile([hex('00'), ...numberedFrames(3, 100)]);
    const args = replay('- --loop forever --count 1k');
    const [summary, human] = await Promise.all([runJson(args, { input }), runCli(args, { input })]);
    const { read, skipped, detail } = summary;
    expect(summary).toMatchObject({ sent: 1000, received: 1000 });
    expect(read - skipped).toBe(1000);
    expect(detail).toMatchObject({ limit: 'count', interrupted: false, bytes: 100_000 });
    expect(detail.packetsPerSecond).toBeCloseTo(1000 / detail.sendingSeconds, -1);
    expect(detail.bitsPerSecond).toBeCloseTo(800_000 / detail.sendingSeconds, -1);
    expect(human.stdout).toMatch(/\nSent at [\d,.]+ packets\/s, .*bit\/s\.\nStopped by --count/);
  });

  test.each(['--pps 0.001', '--mbps 0.001kbps', '--max-gap 1h', '--loop forever'])(
    '--seconds ends a run with %s',
    async (flags) => {
      const input = pcapFile(numberedFrames(2).map((data, n) => ({ data, seconds: n * 1e9 })));
      const { read, sent, received, detail } = await runJson(replay(`- --seconds 300ms ${flags}`), {
        input,
      });
      expect(detail).toMatchObject({ limit: 'seconds', interrupted: false });
      expect([sent, received]).toEqual([read, read]);
      if (flags !== '--loop forever') expect(read).toBeLessThan(2);
    },
  );

  test('--count does not wait for more from a pipe', async () => {
    const { child, outcome } = startCli(replay('- --count 2 --json'));
    child.stdin!.write(capture(1, 2));
    expect(JSON.parse((await outcome).stdout)).toMatchObject({ read: 2, sent: 2 });
  });

  test.runIf(posix)('--seconds does not wait for an idle FIFO (needs POSIX)', async () => {
    const { cwd, path } = workspace();
    execFileSync('mkfifo', ['in'], { cwd });
    const running = runJson(replay('in --seconds 0.2'), { cwd });
    const fifo = await open(path('in'), 'w');
    onTestFinished(() => fifo.close());
    await fifo.write(capture(1, 2));
    expect((await running).detail.limit).toBe('seconds');
  });

  test.each([
    [[], /^Replayed[^]*holds no packets/],
    [[hex('00')], /^Every packet was skipped, and nothing was sent: 1 too short/],
  ])('an endless loop of nothing to send ends, and says why', async (frames, message) => {
    expect(await runCli(replay('- --loop forever'), { input: pcapFile(frames) })).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(message),
    });
  });
});

describe('--filter', () => {
  test('counts what it rejects as a reason of its own, in each pass', async () => {
    const { cwd, numbersIn } = workspace({
      in: pcapFile([...numberedFrames(5), numberedFrame(6, 2000), numberedFrame(7, 2000)]),
    });
    const args = [...replay('in --out out --mtu 1500 --loop 2 --filter'), EVEN];
    expect(await runJson(args, { cwd })).toMatchObject({
      read: 14,
      skipped: 8,
      sent: 6,
      detail: { skipped: { filtered: 6, tooLong: 2 } },
    });
    expect(numbersIn('out')).toEqual([0, 2, 4, 0, 2, 4]);
  });

  test('sees the addresses of the capture, in later passes too', async () => {
    const toTheOldMac = '4,48 0 0 5,21 0 1 2,6 0 0 262144,6 0 0 0';
    const args = [...replay('- --dst-mac 02:00:00:00:00:09 --loop 2 --filter'), toTheOldMac];
    expect(await runJson(args, { input: capture(1) })).toMatchObject({ sent: 2 });
  });
});

describe('--keep-times', () => {
  const timesIn = async (path: string) =>
    (await readAll(path)).frames.map(({ seconds, nanoseconds }) => [seconds, nanoseconds]);

  test('dates each frame as its packet, past skipped, refused and segmented ones', async () => {
    const packets = [
      numberedFrame(0),
      hex('00'),
      ipFrame({ protocol: 'tcp', payload: new Uint8Array(4000) }),
      Buffer.concat([ipFrame({ protocol: 'tcp' }).fill(0, 16, 18)], 262_144),
      numberedFrame(1),
    ].map((data, n) => ({ data, seconds: 500 - n, fraction: 123_456_780 + n }));
    const { cwd, path } = workspace({ in: pcapFile(packets, { nanoseconds: true }) });
    await runJson(replay('in --mtu 1500 --loop 2 --keep-times --out out.pcapng'), { cwd });
    expect(await timesIn(path('out.pcapng'))).toEqual(
      [0, 2, 2, 2, 4, 0, 2, 2, 2, 4].map((n) => [500 - n, 123_456_780 + n]),
    );
  });

  test('keeps nanoseconds through the copy of piped input', async () => {
    const packets = numberedFrames(1100, 8000).map((data, fraction) => ({ data, fraction }));
    const { cwd, path } = workspace();
    const input = pcapFile(packets, { nanoseconds: true });
    await runJson(replay('- --loop 2 --keep-times --out out.pcapng'), { cwd, input });
    expect(await timesIn(path('out.pcapng'))).toEqual(
      [...packets, ...packets].map(({ fraction }) => [0, fraction]),
    );
  });
});

test.each([
  ['--keep-times', /Add --out/],
  ['--keep-times --out - --queues 2', /change the order.*--queues/],
  ['--keep-times --out - --reset-every 9', /loses frames.*--reset-every/],
  ['--keep-times --out - --wire none', /only the loopback.*--wire/],
  ['--keep-times --out - --device nonesuch', /only the model's loopback.*--device/],
  ['--loop 0', /--loop forever/],
  ['--pps 5 --mbps 5', /cannot be used with/],
  ['--pps 5 --max-gap 1', /cannot be used with/],
  ['--src-mac 02:00', /MAC address.*own/],
  ['--src-ip 10.0.0.0/8:172.16.0.0/16', /no IP address.*FROM=TO/],
  ['--src-ip 10.0.0.0/33=10.0.0.1', /\/32 at most/],
  ['--dst-ip 10.0.0.1=fd00::1', /IPv4, or both IPv6/],
  ['--dst-ip 10.0.0.1 --dst-ip 10.0.0.0/8=10.0.0.2', /never apply/],
  ['--map-ip 10.0.0.1', /FROM=TO.*--src-ip/],
  ['-i eth0', /has no -i\. Use --wire iface:NAME/],
  ['--pnat=10.0.0.0/8:11.0.0.0/8', /has no --pnat\. Use --map-ip/],
])('"%s" is wrong usage', async (flags, message) => {
  expect(await runCli(replay(`- ${flags}`), { input: capture(1) })).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});
