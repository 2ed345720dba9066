// `gvnic capture` and `gvnic forward` as someone who knows tcpdump would type them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCapture, openCapture } from 'gvnic/capture';
import { serveModel } from 'gvnic/model';
import { buildUdp, headersOf } from 'gvnic/packet';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pcapPackets, readAll, scratchDirectory } from '../../support/captures.js';
import { cliPath, runCli, startCli } from '../../support/cli.js';
import { noLibpcap } from '../../support/filters.js';
import { range } from '../../support/frames.js';
import { notLinux, socketPath } from '../../support/server.js';

/** `udp dst port 53`, for frames with no IP options, as `tcpdump -ddd` would print it. */
const DNS = '4,40 0 0 36,21 0 1 53,6 0 0 262144,6 0 0 0';

/** Every tenth goes to port 53. Each has its number as its source port. */
const datagram = (number) =>
  buildUdp({
    from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: number },
    to: { mac: '02:00:00:00:00:02', ip: '10.0.0.2', port: number % 10 === 0 ? 53 : 80 },
    payload: new Uint8Array(100),
  });
const numbersIn = async (...path) =>
  (await readAll(join(...path))).frames.map(({ data }) => headersOf(data).udp.sourcePort);

/** A folder with in.pcap in it. */
async function workplace(count = 30) {
  const cwd = scratchDirectory();
  const writer = await createCapture(join(cwd, 'in.pcap'));
  for (const number of range(count))
    await writer.write({ data: datagram(number), seconds: number, nanoseconds: 5000 });
  await writer.close();
  const options = { cwd, env: { ...process.env, TZ: 'UTC' } };
  const gvnic = (line, ...more) => runCli([...line.split(' '), ...more], options);
  const json = async (...args) => JSON.parse((await gvnic(...args, '--json')).stdout);
  return { cwd, options, gvnic, json, input: readFileSync(join(cwd, 'in.pcap')) };
}

describe('-r', () => {
  test('prints each packet at its own time, up to -c', async () => {
    const { gvnic } = await workplace();
    expect(await gvnic('capture -r in.pcap -c 2 --filter', DNS)).toMatchObject({
      code: 0,
      stdout:
        '00:00:00.000005 10.0.0.1:0 > 10.0.0.2:53 UDP, 100 bytes\n' +
        '00:00:10.000005 10.0.0.1:10 > 10.0.0.2:53 UDP, 100 bytes\n',
      stderr: expect.stringMatching(/^Captured 2 packets[^]*bit\/s[^]*left out 9 more/),
    });
  });

  test('copies standard input to standard output, byte for byte', async () => {
    const { input } = await workplace();
    const { stdoutBytes } = await runCli(['capture', '-r', '-', '-w', '-'], { input });
    expect(stdoutBytes).toEqual(input);
  });

  test('-s cuts packets, which are then read again with their whole length', async () => {
    const { gvnic, cwd } = await workplace(2);
    await gvnic('capture -r in.pcap -s 50 -w cut.pcap');
    await gvnic('capture -r cut.pcap -s 0 -w again.pcapng');
    const lengths = [];
    for await (const frame of await openCapture(join(cwd, 'again.pcapng'), { snapped: 'keep' }))
      lengths.push(`${frame.data.length} of ${frame.originalLength}`);
    expect(lengths).toEqual(['50 of 142', '50 of 142']);
  });

  test('-C rotates, and -W keeps the newest', async () => {
    const { json, cwd } = await workplace();
    const { captured, detail } = await json('capture -r in.pcap -w out.pcap -C 1.7k -W 2');
    expect([captured, detail.expired]).toEqual([30, 10]);
    expect(await Promise.all(detail.files.map((name) => numbersIn(cwd, name)))).toEqual([
      range(10, 10),
      range(10, 20),
    ]);
  });

  test('keeps what came before damage, and fails', async () => {
    const { gvnic, cwd, input } = await workplace(3);
    writeFileSync(join(cwd, 'in.pcap'), Buffer.concat([input, Buffer.alloc(100, 0xff)]));
    const outcome = await gvnic('capture -r in.pcap -w out.pcap');
    expect([outcome.code, outcome.stdout]).toEqual([1, expect.stringMatching(/^Captured 3/)]);
    expect(await numbersIn(cwd, 'out.pcap')).toEqual(range(3));
  });
});

describe('words', () => {
  test
    .skipIf(noLibpcap)
    .each([
      ['out.pcap udp dst port 53'],
      ['udp dst port 53 out.pcap'],
      ['-w out.pcap (port 53)'],
      ['out.pcap', 'not port 80'],
    ])('%s %s: a file and a filter (needs libpcap)', async (...[line, ...more]) => {
    const { json, cwd } = await workplace();
    const summary = await json(`capture --wire file:in.pcap ${line}`, ...more);
    expect(summary).toMatchObject({ captured: 3, filtered: 27, dropped: 0 });
    expect(await numbersIn(cwd, 'out.pcap')).toEqual([0, 10, 20]);
  });

  test.each([
    'port 53',
    'icmp',
    'net 10.0.0.0/8',
    'tcp[13] & 2 != 0',
    '!arp',
    'isis',
    '100<len',
    'tcp.port==80',
    'Port 53',
  ])('%s is no file', async (word) => {
    const { gvnic, cwd } = await workplace();
    await gvnic('capture --seconds 10ms', word);
    expect(readdirSync(cwd)).toEqual(['in.pcap']);
  });

  test.each(['port', 'tcp.pcap', 'port 53.pcap', 'my capture', 'tcp-dump'])(
    '%s is a file',
    async (word) => {
      const { gvnic, cwd } = await workplace();
      await gvnic('capture --seconds 10ms', word);
      expect(readdirSync(cwd)).toContain(word);
    },
  );

  test.skipIf(noLibpcap)("a wrong filter gets libpcap's message (needs libpcap)", async () => {
    const { gvnic } = await workplace();
    const stderr = expect.stringMatching(/illegal port number 99999/);
    expect(await gvnic('capture port 99999')).toMatchObject({ code: 2, stderr });
  });
});

describe('nothing is lost', () => {
  test.each([
    ['capture old.pcap --seconds 10ms', /old.pcap is as it was/],
    ['capture -r in.pcap -w old.pcap --filter 1,6_0_0_0', /^The filter passed none of 30/],
  ])('%s leaves the file', async (line, said) => {
    const { options, cwd, input } = await workplace();
    writeFileSync(join(cwd, 'old.pcap'), input);
    const words = line.split(' ').map((word) => word.replaceAll('_', ' '));
    expect((await runCli(words, options)).stdout).toMatch(said);
    expect(readFileSync(join(cwd, 'old.pcap'))).toEqual(input);
  });

  test.each(['capture -r in.pcap', 'capture --wire file:in.pcap -w -', 'chart'])(
    '%s | head ends quietly',
    async (line) => {
      const { options } = await workplace(5000);
      const { child, outcome } = startCli(line.split(' '), options);
      child.stdout.destroy();
      const { code, stderr } = await outcome;
      expect([code, stderr]).toEqual([0, expect.not.stringContaining('gvnic:')]);
    },
  );

  describe.skipIf(notLinux)('on a served model (needs Linux)', () => {
    async function capturing(start, ...args) {
      const [socket, cwd] = [socketPath(), scratchDirectory()];
      const model = await serveModel(socket, { wire: 'none' });
      onTestFinished(() => model.close());
      const run = start([...args, '--device', `vfio-user:${socket}`], { cwd });
      await once(run.child.stderr, 'data');
      const inject = (count, first = 0) =>
        range(count, first).forEach((number) => model.inject(datagram(number)));
      const written = (count) =>
        vi.waitFor(
          () => expect(statSync(join(cwd, 'out.pcap')).size).toBe(24 + 158 * count),
          20_000,
        );
      return { ...run, model, cwd, inject, written };
    }

    test('SIGKILL leaves the packets so far', async () => {
      const { child, outcome, cwd, inject, written } = await capturing(
        startCli,
        'capture',
        'out.pcap',
      );
      inject(5);
      await written(5);
      child.kill('SIGKILL');
      await outcome;
      expect([readdirSync(cwd), await numbersIn(cwd, 'out.pcap')]).toEqual([
        ['out.pcap'],
        range(5),
      ]);
    });

    test('a dead device leaves them too, and a summary', async () => {
      const { outcome, model, inject, written } = await capturing(startCli, 'capture', 'out.pcap');
      inject(5);
      await written(5);
      await model.close();
      expect(await outcome).toMatchObject({ code: 1, stdout: expect.stringMatching(/Captured 5/) });
    });

    test('forward gives a summary of a dead device', async () => {
      const { outcome, model, inject } = await capturing(startCli, 'forward', '--json');
      inject(5);
      await vi.waitFor(() => expect(model.stats().transmitted).toBe(5), 20_000);
      await model.close();
      const { code, stdout } = await outcome;
      const { received, sent, unconfirmed } = JSON.parse(stdout);
      expect([code, received, sent + unconfirmed]).toEqual([1, 5, 5]);
    });

    test.each([
      ['bash', 'nohup "$@"; exit'],
      ['sh', 'trap "" HUP; "$@"; exit'],
      ['sh', 'env -u _ "$@" 0>/dev/null; exit'],
    ])('a hang-up is ignored under %s -c %s', async (shell, script) => {
      const start = (args, options) => {
        const child = spawn(
          shell,
          ['-c', script, shell, process.execPath, cliPath, ...args],
          options,
        );
        return { child, outcome: once(child, 'close') };
      };
      const run = await capturing(start, 'capture', 'out.pcap', '-c', '2', '--seconds', '1m');
      const { pid } = run.child;
      process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')), 'SIGHUP');
      run.inject(1);
      await run.written(1);
      run.inject(1, 1);
      expect([await run.outcome, await numbersIn(run.cwd, 'out.pcap')]).toEqual([
        [0, null],
        [0, 1],
      ]);
    });
  });
});

describe('forward', () => {
  test.each(['', ' --workers 2'])('a file through a filter%s', async (more) => {
    const { json } = await workplace();
    const summary = await json(`forward --wire file:in.pcap${more} --filter`, DNS);
    expect(summary).toMatchObject({ received: 3, sent: 3, filtered: 27, dropped: 0, resets: 0 });
    expect(summary.detail).toMatchObject({ bytes: 3 * 142, bitsPerSecond: expect.any(Number) });
  });

  test('says first that nothing passed', async () => {
    const { gvnic } = await workplace();
    const { stdout } = await gvnic('forward --wire file:in.pcap --filter', '1,6 0 0 0');
    expect(stdout).toMatch(/^Nothing was sent/);
  });
});

describe('- is a standard stream, and never a file', () => {
  test('a trace goes out by one, and comes in by the other for a page', async () => {
    const { gvnic, cwd } = await workplace();
    const traced = await gvnic('info --trace -');
    expect(traced.stderr).toMatch(/dqo-rda/);
    const page = await runCli(['ui', '-', '--save', '-'], { cwd, input: traced.stdoutBytes });
    expect(page).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringMatching(/^<!doctype/i),
    });
    expect(readdirSync(cwd)).toEqual(['in.pcap']);
  });

  test('--wire file:-', async () => {
    const { input } = await workplace();
    const { stdoutBytes } = await runCli(['capture', '--wire', 'file:-', '-'], { input });
    expect([...pcapPackets(stdoutBytes)]).toHaveLength(30);
  });

  test.skipIf(notLinux)('serve --capture (needs Linux)', async () => {
    const { gvnic } = await workplace();
    const { stdoutBytes, stderr } = await gvnic(
      'serve --control --capture - --socket',
      socketPath(),
    );
    expect([stdoutBytes.length, stderr]).toEqual([24, expect.stringMatching(/0 frames left/)]);
  });

  test.skipIf(notLinux)(
    'serve --scenario, whose control characters are escaped (needs Linux)',
    async () => {
      const input = Buffer.from('{"version":1,"device":{"format":"\\u001b[31m\\u009b\\u202e"}}');
      const { stderr } = await runCli(['serve', '--scenario', '-', '--socket', socketPath()], {
        input,
      });
      expect(stderr).toContain(String.raw`\u001b[31m\u009b\u202e`);
    },
  );
});

test('values may be typed as people do', async () => {
  const { json } = await workplace(1200);
  const line = 'capture out --wire file:in.pcap -c 1.1k --seconds 2m --format GQI_QPL';
  expect(await json(line)).toMatchObject({ captured: 1100, detail: { format: 'gqi-qpl' } });
});

test.skipIf(notLinux).each(['02-0A-00-00-00-0B', '020a.0000.000b', '020A0000000B', '2:a:0:0:0:b'])(
  'the MAC address %s (needs Linux)',
  async (mac) => {
    const socket = socketPath();
    await once(startCli(['serve', '--socket', socket, '--mac', mac]).child.stdout, 'data');
    const { stdout } = await runCli(['info', '--device', `vfio-user:${socket}`]);
    expect(stdout).toContain('02:0a:00:00:00:0b');
  },
);

test.each([
  ['capture -nni eth0', /has no -n\. Leave it out/],
  ['capture --list-interfaces', /has no --list-interfaces\. List/],
  ['capture --filter udp --filter tcp', /given before\. Join the two/],
  ['capture -r in.pcap -r other.pcap', /given before/],
  ['capture -r in.pcap -w --json', /looks like a flag/],
  ['capture -r in.pcap -G 1 -w at-%H%M.pcap', /numbered, not dated/],
  ['replay in.pcap udp port 53', /'udp port 53' names no file.*--filter/],
  ['capture -vv', /has no -v\..*tshark/],
  ['capture -r in.pcap -i eth0', /cannot be used with/],
  ['capture -r in.pcap -w ./in.pcap', /is the input too/],
  ['capture --wire file:in.pcap in.pcap', /is the input too/],
  ['capture -r in.pcap out.pcap', /one to write with -w/],
  ['capture --filter tcp udp', /second filter/],
  ['capture -w out.pcap.zst', /zst/],
  ['capture -C 10', /Only files can be rotated/],
  ['capture -w out -W 3', /Add -C/],
  ['capture -c 1.5', /whole number/],
  ['capture --seconds 5constructor', /above 0/],
  ['capture --trace -', /cannot both use standard output/],
  ['capture -w out --trace out', /another use/],
  ['info --trace - --json', /cannot both use standard output/],
  ['serve --socket s --wire file:in.pcap --capture in.pcap', /the wire's file too/],
  ['serve --socket -', /needs a path/],
  ['serve --socket s --mac 1:2:3', /must be a MAC address/],
  ['serve --socket s --control --scenario -', /Only one flag/],
])('"gvnic %s" is wrong usage, and writes nothing', async (line, message) => {
  const { gvnic, cwd } = await workplace(1);
  expect(await gvnic(line)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
  expect(readdirSync(cwd)).toEqual(['in.pcap']);
});
