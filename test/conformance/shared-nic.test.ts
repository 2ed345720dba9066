// Whole applications, and hosts and bridges that share their NIC with the kernel.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { range } from '../support/frames.js';
import { lacks, noTap } from './needs.js';
import { inNamespace } from './network/namespace.js';

const flagOf = (workers) => (workers ? [`${workers}`] : []);

test.each(['dns-server', 'nat', 'mirror-monitor'])('examples/%s.js has under 60 lines', (name) => {
  const text = readFileSync(new URL(`../../examples/${name}.js`, import.meta.url), 'utf8');
  expect(text.trimEnd().split('\n').length).toBeLessThan(60);
});

test.skipIf(noTap || lacks('ip', 'dig', 'ping')).each([
  ['shared', 0],
  ['own', 0],
  ['shared', 2],
  ['own', 2],
])(
  "dig gets answers from the DNS server on a host (%s) with %i workers, at each address, through a reset and a worker's death (needs root, ip, dig and ping)",
  async (kind, workers) => {
    const { before, after, afterDeath, stats } = await inNamespace(
      'apps.js',
      'dns',
      kind,
      ...flagOf(workers),
    );
    const answers = {
      small: '192.0.2.80',
      long: '12 over UDP',
      longQuery: '192.0.2.80',
      closed: true,
      pings: '2 received',
      ...(kind === 'shared' && { tcp: '12 over TCP' }),
    };
    expect([before, after]).toEqual(Array(2).fill(Array(4).fill(answers)));
    expect(afterDeath).toEqual(workers ? before : undefined);
    const onMainThread = workers ? 0 : { shared: 16, own: 12 }[kind];
    expect([stats.datagramsReceived, stats.kernel?.datagramsReceived]).toEqual([
      onMainThread,
      kind === 'shared' ? 4 : undefined,
    ]);
  },
);

test.skipIf(noTap || lacks('ip', 'curl', 'ping', 'traceroute', 'iperf3')).each([0, 2])(
  "curl, ping, traceroute and iperf3 work through the NAT on %i workers, through a reset and a worker's death (needs root and those programs)",
  async (workers) => {
    const hops = ['192.168.0.1', '198.51.100.1', '203.0.113.2'];
    const round = {
      curl: '198.51.100.2 intact',
      pings: '3 received',
      udpHops: hops,
      icmpHops: hops,
    };
    expect(await inNamespace('apps.js', 'nat', ...flagOf(workers))).toEqual({
      before: round,
      after: round,
      afterDeath: workers ? round : undefined,
      lastSecond: [true, true],
    });
  },
);

describe.skipIf(noTap || lacks('ip'))('sharing a NIC with the kernel (needs root and ip)', () => {
  test("a datagram that claims the host's own address cannot make an echo server loop", async () => {
    expect(await inNamespace('shared.js', 'forged')).toEqual([1, 2, 0]);
  });

  test("a host opens with no address, and follows the TAP's addresses, routes and MTU", async () => {
    expect(await inNamespace('shared.js', 'addresses')).toEqual({
      early: [null, expect.stringMatching(/^unreachable: .*no IPv4 address/)],
      seen: ['', '192.0.2.2/24', ''],
      config: {
        address: '192.0.2.2',
        prefixLength: 24,
        routes: [
          { destination: '192.0.2.0/24' },
          { destination: '0.0.0.0/0', gateway: '192.0.2.1' },
        ],
        mtu: 1400,
        dns: [],
      },
      gateway: '02:00:00:00:00:01',
      sent: ['192.0.2.2:7 > 198.51.100.1:9 UDP, 1 bytes'],
      isTapGone: true,
      warnings: [],
    });
  });

  test('ordinary datagrams pass by the kernel, and the others reach the same socket through it', async () => {
    expect(await inNamespace('shared.js', 'paths')).toMatchObject({
      overTap: 0,
      reply: 'local',
      busy: expect.stringMatching(/^busy: Another program has UDP port 9/),
      datagramsReceived: 102,
      datagramsSent: 102,
      kernel: { datagramsReceived: 2, datagramsSent: 1, toKernel: 2, toNic: 0 },
      summary: { sent: 102, cancelled: 0, dropped: 0 },
      last: expect.stringContaining('ICMP type 3 code 3'),
    });
  });

  test('datagrams wait in the kernel for a slow consumer', async () => {
    const { whileStuck, numbers } = await inNamespace('shared.js', 'slowConsumer');
    expect(whileStuck).toBeLessThanOrEqual(5);
    expect(numbers).toEqual(range(50));
  });

  test.each(['function', 'expression'])(
    'a bridge gives the kernel only what its %s passes',
    async (kind) => {
      expect(await inNamespace('shared.js', 'filteredBridge', kind)).toEqual({
        toKernel: 1,
        sent: [expect.stringContaining('echo reply')],
        warnings: [],
      });
    },
  );

  test.each([false, true])(
    'each segment keeps its CWR on the way to the kernel (RSC: %s)',
    async (rsc) => {
      expect(await inNamespace('shared.js', 'cwr', String(rsc))).toEqual({
        flags: 'ack,cwr ack,cwr ack,cwr ack ack',
        toKernel: rsc ? 2 : 5,
      });
    },
  );

  test('a multi-queue TAP is used, by one program at a time', async () => {
    expect(await inNamespace('shared.js', 'multiQueue')).toEqual({
      second: expect.stringContaining('Another program has it'),
      replies: 1,
    });
  });

  test("a host beside a bridge gets one warning, and does not refuse the kernel's ports", async () => {
    expect(await inNamespace('shared.js', 'twoStacks')).toEqual({
      warnings: [expect.stringMatching(/tap: 'gv0'.*filter/)],
      errorsSent: 0,
    });
  });
});
