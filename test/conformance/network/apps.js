// The DNS server and the NAT of examples/, against Debian's own clients in other namespaces.
import { exec, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { ALIVE } from './kill-worker.js';
import { runCase } from './sides.js';
import { run, until } from './tools.js';

/** Resolves with what a command printed, whatever its exit code. */
const inside = (namespace, line) =>
  new Promise((resolve) =>
    exec(`ip netns exec ${namespace} ${line}`, { timeout: 30_000 }, (_, out, err) =>
      resolve(out + err),
    ),
  );

async function startExample(name, workers, ...args) {
  const path = fileURLToPath(new URL(`../../../examples/${name}`, import.meta.url));
  const hook = ['--import', new URL('kill-worker.js', import.meta.url).href];
  const line = workers ? [...hook, path, '--workers', workers, ...args] : [path, ...args];
  const child = spawn(process.execPath, line, { stdio: ['ignore', 'pipe', 'inherit'] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const nextLine = async () => (await lines.next()).value;
  await nextLine();
  return {
    reset: () => (child.kill('SIGHUP'), nextLine()),
    stop: () => child.kill(),
    /** Resolves when the worker's successor has begun to load. */
    async killWorker() {
      rmSync(ALIVE);
      await until('the worker is started again', () => existsSync(ALIVE));
    },
  };
}

/** A worker's successor takes its queues by a reset, which can lose a packet. So this tries again. */
async function untilSame(attempt, expected) {
  let outcome;
  for (let tries = 0; tries < 6 && !isDeepStrictEqual(outcome, expected); tries++)
    outcome = await attempt();
  return outcome;
}

async function addNamespace(name) {
  await run(`ip netns add ${name}`);
  await run(`ip -n ${name} link set lo up`);
}

/** Joins this namespace to another. Our own kernel gets no address on its end, and stays silent. */
async function connect(near, namespace, ...addresses) {
  await run(`ip link add ${near} type veth peer name eth0 netns ${namespace}`);
  writeFileSync(`/proc/sys/net/ipv6/conf/${near}/disable_ipv6`, '1');
  // Without this, our kernel would answer ARP on this end for the addresses of the TAP.
  await run(`ip link set ${near} arp off up`);
  for (const address of addresses)
    await run(
      `ip -n ${namespace} address add ${address} dev eth0${address.includes(':') ? ' nodad' : ''}`,
    );
  await run(`ip -n ${namespace} link set eth0 up`);
}

const OWN = ['192.0.2.53/24', '2001:db8::53/64', '198.51.100.7/32', '2001:db8:7::7/128'];

/** dig would send a query this long by TCP. A connected socket takes a reply only from the right address. */
const LONG_QUERY = `
  const address = process.argv[2];
  const socket = require('node:dgram').createSocket(address.includes(':') ? 'udp6' : 'udp4');
  const query = Buffer.alloc(3000);
  query.write('00010000000100000000000003777777076578616d706c650000010001', 'hex');
  socket.connect(53, address, () => socket.send(query));
  socket.on('message', (reply) => (process.stdout.write(reply.subarray(-4).join('.')), socket.close()));`;

await runCase({
  async dns(kind, workers) {
    writeFileSync('/run/long-query.js', LONG_QUERY);
    await addNamespace('client');
    await connect('near', 'client', '192.0.2.1/24', '2001:db8::1/64');
    await run('ip -n client link set eth0 mtu 1460');
    await run('ip -n client route add 198.51.100.7 via 192.0.2.53');
    await run('ip -n client route add 2001:db8:7::7 via 2001:db8::53');
    const server = await startExample(
      'dns-server.js',
      workers,
      'iface:near',
      ...(kind === 'shared' ? ['gv0'] : OWN),
    );
    if (kind === 'shared') {
      await run(`ip address add ${OWN[0]} dev gv0`);
      await run(`ip address add ${OWN[1]} dev gv0 nodad`);
      // Compute Engine's guest agent adds alias addresses this way.
      for (const alias of OWN.slice(2)) await run(`ip route add local ${alias} dev gv0`);
    }
    const ask = async (address) => {
      const dig = (words) => inside('client', `dig +tries=1 +time=5 @${address} ${words}`);
      const summary = (text) =>
        `${/ANSWER: (\d+)/.exec(text)?.[1]} over ${/SERVER:.*\((UDP|TCP)\)/.exec(text)?.[1]}`;
      return {
        small: (await dig('+short www.example')).trim(),
        long: summary(await dig('+bufsize=4096 long.example TXT')),
        longQuery: await inside('client', `${process.execPath} /run/long-query.js ${address}`),
        tcp: kind === 'shared' ? summary(await dig('long.example TXT')) : undefined,
        closed: /connection refused/.test(await dig('-p 54 www.example')),
        pings: /(\d+ received)(?!.*duplicates)/.exec(
          await inside('client', `ping -c 2 -i 0.1 -s 3000 ${address}`),
        )?.[1],
      };
    };
    const round = () => Promise.all(OWN.map((address) => ask(address.split('/')[0])));
    const before = await round();
    const stats = JSON.parse(await server.reset());
    const after = await round();
    let afterDeath;
    if (workers) {
      await server.killWorker();
      afterDeath = await untilSame(round, before);
    }
    server.stop();
    return { before, after, afterDeath, stats };
  },

  async nat(workers) {
    for (const name of ['client', 'router', 'server']) await addNamespace(name);
    await connect('lan0', 'client', '192.168.0.2/24');
    await connect('wan0', 'router', '198.51.100.1/24');
    await run('ip -n router link add far mtu 1400 type veth peer name eth0 netns server');
    await run('ip -n router address add 203.0.113.1/24 dev far');
    await run('ip -n server address add 203.0.113.2/24 dev eth0');
    await run('ip -n router link set far up');
    await run('ip -n server link set eth0 up');
    await run('ip netns exec router sysctl -w net.ipv4.ip_forward=1 net.ipv4.icmp_ratelimit=0');
    await run('ip -n client route add default via 192.168.0.1');
    await run('ip -n server route add default via 203.0.113.1 mtu 1400 advmss 1460');
    const nat = await startExample(
      'nat.js',
      workers,
      'iface:lan0',
      '192.168.0.1/24',
      'iface:wan0',
      '198.51.100.2/24',
      '198.51.100.1',
    );

    // The router's smaller MTU makes the upload depend on an ICMP error that the NAT translates.
    const body = Buffer.alloc(2e6).map((_, at) => at % 251);
    writeFileSync('/run/upload', body);
    const http = `http.createServer(async (request, response) => {
      const hash = crypto.createHash('sha256');
      for await (const chunk of request) hash.update(chunk);
      response.end(request.socket.remoteAddress + ' ' + hash.digest('hex'));
    }).listen(80, '0.0.0.0', () => console.log())`;
    const servers = [
      [process.execPath, '-e', http],
      ['iperf3', '--server', '--forceflush'],
    ].map((line) => spawn('ip', ['netns', 'exec', 'server', ...line]));
    await Promise.all(servers.map(({ stdout }) => once(stdout, 'data')));

    const digest = createHash('sha256').update(body).digest('hex');
    const hops = async (flags) =>
      (await inside('client', `traceroute -n -q 1 -m 5 ${flags} 203.0.113.2`)).match(
        /(?<=^ \d {2})\S+/gm,
      );
    const round = async () => ({
      curl: (
        await inside(
          'client',
          'curl -sS --noproxy "*" --data-binary @/run/upload http://203.0.113.2/',
        )
      ).replace(digest, 'intact'),
      pings: /\d+ received/.exec(await inside('client', 'ping -c 3 -i 0.1 203.0.113.2'))?.[0],
      udpHops: await hops(''),
      icmpHops: await hops('-I'),
    });
    const before = await round();
    const sent = async () =>
      JSON.parse(await run('ip -n client -json -stats link show eth0'))[0].stats64.tx.bytes;
    const start = await sent();
    const transfer = inside('client', 'iperf3 --client 203.0.113.2 --bidir --time 4 --json');
    await until('the transfer is under way', async () => (await sent()) > start + 1e6);
    await nat.reset();
    const lastSecond = JSON.parse(await transfer)
      .intervals.at(-1)
      .streams.map(({ bytes }) => bytes > 0);
    const after = await round();
    let afterDeath;
    if (workers) {
      await nat.killWorker();
      // Until the successor has its queues, about half of all new flows get nowhere.
      const probe =
        'curl -s --noproxy "*" --max-time 1 -o /dev/null -w "%{http_code}" http://203.0.113.2/';
      const probes = () => Promise.all(Array.from({ length: 12 }, () => inside('client', probe)));
      await untilSame(probes, Array(12).fill('200'));
      afterDeath = await round();
    }
    for (const child of servers) child.kill();
    nat.stop();
    return { before, after, afterDeath, lastSecond };
  },
});
