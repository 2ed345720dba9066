import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchDirectory } from '../support/captures.js';
import { ipFrame, numbered, toHex } from '../support/frames.js';
import { lacks, noTap } from './needs.js';
import { inNamespace } from './network/namespace.js';

const cannotRun = noTap || lacks('ip', 'sysctl');
const nonZero = (counts: object) => Object.fromEntries(Object.entries(counts).filter(([, n]) => n));

describe.skipIf(cannotRun)('a wire to an interface (needs root and ip)', () => {
  test('frames cross as they are, none comes back, and the interface is left as found', async () => {
    const wrongChecksum = ipFrame().with(41, 0x55);
    const stacked = `020000000001 020000000002 88a8 a064 8100 0005 88b5 ${'00'.repeat(46)}`;
    const sent = [numbered(1), numbered(2, 1514), ipFrame({ vlan: 0x2007 }), wrongChecksum]
      .map(toHex)
      .concat(stacked.replaceAll(' ', ''));
    const seen = await inNamespace('iface.js', 'exchange', ...sent);
    expect(seen).toMatchObject({ far: sent, near: [sent[0]], left: sent.length, during: 1 });
    expect(seen.after).toEqual(seen.before);
  });

  test.skipIf(lacks('tshark'))(
    'offloaded TCP arrives in segments, with checksums that TShark accepts (needs tshark)',
    async () => {
      const file = join(scratchDirectory(), 'heard.pcap');
      const seen = await inNamespace('iface.js', 'offloads', file);
      expect(seen.heard).toBeGreaterThan(2 * seen.onLink);
      expect(nonZero(seen.dropped)).toEqual({});

      const checks = ['ip', 'tcp', 'udp'].flatMap((name) => ['-o', `${name}.check_checksum:TRUE`]);
      const fields = (filter: string, ...names: string[]) =>
        execFileSync(
          'tshark',
          ['-r', file, ...checks, '-Y', filter, '-Tfields', ...names.map((name) => `-e${name}`)],
          { encoding: 'utf8', stdio: 'pipe', maxBuffer: 2 ** 26 },
        )
          .trim()
          .split('\n')
          .map((line) => line.split('\t'));
      const statuses = fields(
        'ip',
        ...['ip', 'tcp', 'udp'].map((name) => `${name}.checksum.status`),
      );
      expect(new Set(statuses.map(String))).toEqual(new Set(['1,1,', '1,,1']));
      // The sender's MTU of 1440 leaves 1388 bytes, beside its timestamps.
      expect(Math.max(...fields('tcp', 'tcp.len').flat().map(Number))).toBe(1388);
      const stream = Buffer.alloc(2e6);
      for (const [sequence, payload] of fields('tcp.len > 0', 'tcp.seq', 'tcp.payload'))
        stream.write(payload, Number(sequence) - 1, 'hex');
      expect(createHash('sha256').update(stream).digest('hex')).toBe(seen.sent);
    },
  );

  test.skipIf(lacks('python3'))('merged UDP arrives as its datagrams (needs python3)', async () => {
    expect(await inNamespace('iface.js', 'mergedUdp')).toEqual(
      [300, 300, 300, 100].map((length) => [length, true]),
    );
  });

  test('sparse traffic waits in the kernel through a busy moment', async () => {
    expect(await inNamespace('iface.js', 'sparse')).toBe(300);
  });

  test('frames wait for a full queue, and one that it never takes is given up', async () => {
    expect(await inNamespace('iface.js', 'rateLimited')).toEqual({
      transmitted: 400,
      discarded: 1,
    });
  });

  const hosts = Array.from({ length: 40 }, (_, last) => `10.0.0.${last}`).join(' or ');
  test.skipIf(lacks('tcpdump')).each([
    ['udp', 3],
    ['not udp', 3],
    ['vlan 5 and tcp', 1],
    ['not vlan', 2],
    ['less 74', 3],
    [`udp and host (${hosts})`, 3],
    [`vlan and host (${hosts})`, 4],
  ])(
    'gvnic capture has the packets and times of tcpdump, for filter %# (needs tcpdump)',
    async (expression, count) => {
      const frames = ['udp', 'tcp'].flatMap((protocol) =>
        [0, 5, 6].map((vlan) => toHex(ipFrame({ protocol, vlan, sourcePort: vlan }))),
      );
      const { ours, theirs, filtered } = await inNamespace(
        'iface.js',
        'besideTcpdump',
        scratchDirectory(),
        expression,
        ...frames,
      );
      expect([ours.length, filtered]).toEqual([count, frames.length - count]);
      expect(ours.map(([, hex]) => hex)).toEqual(theirs.map(([, hex]) => hex));
      for (const [index, [ms]] of ours.entries()) expect(ms).toBeCloseTo(theirs[index][0], -1);
    },
  );

  test('what the kernel drops in a busy moment is counted', async () => {
    const { received, dropped } = await inNamespace('iface.js', 'overflow');
    expect(nonZero(dropped)).toEqual({ inKernel: 40_000 - received });
  });

  test('what the kernel still held when the interface went is counted', async () => {
    const { received, dropped } = await inNamespace('iface.js', 'deletedWhileBusy');
    expect(nonZero(dropped)).toEqual({ inKernel: 5000 - received });
  });

  test('it counts what it cannot send, lives through down and up, and fails when deleted', async () => {
    expect(await inNamespace('iface.js', 'trouble')).toEqual({
      tooLong: [0, 1],
      noCarrier: [0, 2],
      endings: ['near', 'far'].map((name) => expect.stringContaining(`${name} was deleted`)),
    });
  });

  test('each refusal names its cause', async () => {
    expect(await inNamespace('iface.js', 'refusals')).toEqual({
      absent: expect.stringMatching(/^no-device: .*ip link/),
      lo: expect.stringMatching(/^unsupported: .*loopback/),
      far: expect.stringMatching(/^io: .*ip link set far up/),
      tun0: expect.stringMatching(/^unsupported: .*Ethernet/),
      'a/b': expect.stringMatching(/^invalid-option/),
      nobody: expect.stringMatching(/^permission: .*CAP_NET_RAW/),
    });
  });

  test('top-talkers says the same of a file, and of that file on a veth', async () => {
    const { onFile, onVeth } = await inNamespace('iface.js', 'topTalkers');
    expect(onFile.stdout).toMatch(/630195 +176 +TCP/);
    expect(onVeth).toEqual(onFile);
  });
});

describe.skipIf(cannotRun)('a TAP (needs root and ip)', () => {
  test.each(['here', 'away'])('its drops are counted, and outlive it (%s)', async (where) => {
    expect(await inNamespace('taps.js', 'drops', where)).toEqual({ received: 1000, dropped: 2000 });
  });

  test.each(['made', 'found'])(
    'it counts and closes while its namespace ends (%s)',
    async (origin) => {
      expect(await inNamespace('taps.js', 'namespaceEnds', origin)).toEqual([
        '0 dropped, no error',
      ]);
    },
  );

  test.each([false, true])('down or deleted, it transmits nothing (thread: %s)', async (thread) => {
    expect(await inNamespace('taps.js', 'dead', String(thread))).toEqual({
      ending: expect.stringMatching(/^io: The TAP t0 was deleted/),
      transmitted: 1,
      discarded: 110,
    });
  });

  test.each([
    ['t0', 'serve --socket /run/s --wire tap:t0', { dropped: { inKernel: 2000, noQueue: 1000 } }],
    ['t1', 'bridge --tap t0 --wire tap:t1', { sent: 1000, dropped: 2000 }],
    ['t1', 'bridge --tap t1 --wire tap:t0', { received: 1000, dropped: 2000 }],
  ])('a true summary follows the loss of %s: %s', async (deleted, command, summary) => {
    expect(await inNamespace('taps.js', 'summary', deleted, ...command.split(' '))).toMatchObject({
      code: 1,
      summary,
      last: expect.stringContaining(`${deleted} was deleted`),
    });
  });

  describe.skipIf(lacks('ethtool'))('that was there before (needs ethtool)', () => {
    test.each(['close', 'exception', 'signal', 'signal, on a thread', 'bridge'])(
      'is left as found: %s',
      async (way) => {
        const { before, during, after } = await inNamespace('taps.js', 'found', way);
        expect(before).toMatchObject({ mtu: 1400, up: false, offloads: { length: 2 } });
        expect(during).toMatchObject({ mtu: 9216, up: true, vnetHeader: true });
        expect(during.offloads.join()).toBe(
          'tx-checksum-ip-generic,tx-tcp-segmentation,tx-tcp6-segmentation',
        );
        expect(after).toEqual(before);
      },
    );

    test('is left as found when its set-up fails', async () => {
      const { before, refusal, after } = await inNamespace('taps.js', 'refusedMtu');
      expect(refusal).toMatch(/refuses an MTU of 70000/);
      expect(after).toEqual(before);
    });

    test('stays up if it was, and keeps what its owner changed meanwhile', async () => {
      const { before, after } = await inNamespace('taps.js', 'changedMeanwhile');
      expect(after).toEqual({ ...before, mtu: 1280 });
    });
  });
});

test.skipIf(cannotRun || lacks('passt'))(
  'the host takes a lease from passt as an ordinary user, and talks through it (needs root, ip and passt)',
  async () => {
    expect(await inNamespace('passt.js')).toMatchObject({
      user: 65_534,
      config: { address: '192.0.2.2' },
      echoed: 'hello',
      ending: expect.stringContaining('closed the connection'),
    });
  },
);
