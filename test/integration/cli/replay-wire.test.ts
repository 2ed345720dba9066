import { once } from 'node:events';
import { expect, test } from 'vitest';
import { numberedFrames, pcapFile, pcapPackets } from '../../support/captures.js';
import { runCli, runJson, startCli } from '../../support/cli.js';
import { ipFrame } from '../../support/frames.js';
import { notLinux, startServer } from '../../support/server.js';

test('on a wire that is no loopback, nothing is expected back', async () => {
  const input = pcapFile(numberedFrames(5));
  expect(await runJson(['replay', '-', '--wire', 'none'], { input })).toMatchObject({
    sent: 5,
    received: 0,
    detail: { wire: 'none', transmitted: 5 },
  });
});

test('TCP over the MTU is segmented, and counts as one packet', async () => {
  const payload = Uint8Array.from({ length: 4000 }, (_, at) => at % 251);
  const big = ipFrame({ protocol: 'tcp', payload });
  const lengthless = big.slice().fill(0, 16, 18);
  const withTrailer = Buffer.concat([big, Buffer.from('FCS!')]);
  const ends = { source: Array(16).fill(1), destination: Array(16).fill(2) };
  const v6 = ipFrame({ protocol: 'tcp', payload, ...ends });
  const jumbo = Buffer.concat([
    v6.slice(0, 54).fill(0, 18, 21),
    Buffer.from([6, 0, 0xc2, 4, 0, 0, 0x0f, 0xbc]),
    v6.subarray(54),
  ]);
  const fits = ipFrame({ protocol: 'tcp', seed: true });
  const unsendable = [ipFrame({ payload }), big.subarray(0, 3000)];
  const input = pcapFile([big, lengthless, withTrailer, jumbo, ...unsendable, fits]);
  const args = ['replay', '-', '--mtu', '1500', '--loop', '2'];
  const [summary, { stdoutBytes }] = await Promise.all([
    runJson(args, { input }),
    runCli([...args, '--out', '-'], { input }),
  ]);

  expect(summary).toMatchObject({ read: 14, skipped: 4, sent: 10, received: 26 });
  expect(summary.detail).toMatchObject({ segmented: 8, skipped: { tooLong: 4 } });
  const segments = (mss, fields = {}) =>
    [0, 1, 2].map((n) =>
      ipFrame({
        protocol: 'tcp',
        payload: payload.subarray(n * mss, (n + 1) * mss),
        sequence: 1 + n * mss,
        id: 1 + n,
        ...fields,
      }),
    );
  const v4 = segments(1460);
  const pass = [...v4, ...v4, ...v4, ...segments(1440, ends), fits].map((f) => Buffer.from(f));
  expect([...pcapPackets(stdoutBytes)]).toEqual([...pass, ...pass]);
});

test('what the driver will not segment is skipped, in every pass', async () => {
  // The longest packet that a capture can hold is one byte too long for TSO.
  const headers = ipFrame({ protocol: 'tcp' }).fill(0, 16, 18);
  const input = pcapFile([Buffer.concat([headers], 262_144)]);
  expect(await runJson(['replay', '-', '--loop', '3'], { input })).toMatchObject({
    read: 3,
    skipped: 3,
    sent: 0,
    detail: { segmented: 0, skipped: { tooLong: 3 } },
  });
});

test.runIf(process.platform !== 'win32').each(['--original-timing', '--rate=0.001'])(
  '%s holds the second packet back, and Ctrl-C does not wait for it (needs POSIX)',
  async (flag) => {
    const { child, outcome } = startCli(['replay', '-', '--out', '-', flag]);
    child.stdin.end(pcapFile(numberedFrames(2).map((data, n) => ({ data, seconds: n * 1e9 }))));
    for (let bytes = 0; bytes <= 24;) bytes += (await once(child.stdout, 'data'))[0].length;
    child.kill('SIGINT');
    expect((await outcome).stderr).toMatch(/read +1\n[^]*received +1\n[^]*Interrupted/);
  },
);

test.skipIf(notLinux)(
  'on a device in another process, all that comes back is waited for (needs Linux)',
  async () => {
    const { device } = await startServer();
    const input = pcapFile(numberedFrames(3000));
    expect(await runJson(['replay', '-', '--device', device], { input })).toMatchObject({
      sent: 3000,
      received: 3000,
      dropped: 0,
    });
  },
);

test.skipIf(notLinux)(
  '--seconds ends a loop on a device that never runs out of credit',
  async () => {
    const { socket } = await startServer(['--wire', 'none']);
    const input = pcapFile(
      Array.from({ length: 1000 }, (_, sourcePort) => ipFrame({ sourcePort })),
    );
    const flags = `--queues 16 --device vfio-user:${socket} --loop forever --seconds 0.2`;
    const { read, sent, detail } = await runJson(['replay', '-', ...flags.split(' ')], { input });
    expect([detail.limit, sent]).toEqual(['seconds', read]);
  },
);
