// `capture`, `forward` and `replay` against the kernel, on TAPs in a network namespace of their own.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pcapFile, scratchDirectory } from '../support/captures.js';
import { cliPath } from '../support/cli.js';
import { ipFrame } from '../support/frames.js';
import { lacks, noTap } from './needs.js';

const cannotRun = noTap || lacks('ip', 'sysctl');

function inNamespace(script: string, cwd = scratchDirectory()): string {
  const prelude = `
    sysctl -qw net.ipv6.conf.default.disable_ipv6=1
    until_said() { for _ in $(seq 400); do grep -qs "$1" notes && return; sleep 0.05; done; exit 1; }`;
  return execFileSync('unshare', ['--net', 'bash', '-ec', `${prelude}\n${script}`], {
    cwd,
    env: { ...process.env, NODE: process.execPath, CLI: cliPath },
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

test.skipIf(cannotRun || lacks('tshark'))(
  "TShark reads the kernel's datagram from a capture (needs root, ip, sysctl and tshark)",
  () => {
    const output = inNamespace(`
    "$NODE" "$CLI" capture out.pcapng --wire tap:t0 --count 1 --seconds 20 >/dev/null 2>notes &
    until_said Capturing
    ip address add 10.0.0.1/24 dev t0
    ip neighbour add 10.0.0.2 lladdr 42:01:0a:00:00:02 dev t0
    printf hello >/dev/udp/10.0.0.2/4000
    wait $!
    tshark -r out.pcapng -T fields -e ip.dst -e udp.dstport -e udp.payload`);
    expect(output).toBe('10.0.0.2\t4000\t68656c6c6f\n');
  },
);

test.skipIf(cannotRun || lacks('nsenter', 'ping'))(
  'a ping crosses forward --both-ways, from one namespace to another (needs root, ip, sysctl, nsenter and ping)',
  () => {
    const output = inNamespace(`
    "$NODE" "$CLI" forward --wire tap:left --to model --to-wire tap:right --both-ways \\
      --seconds 20 --json 2>notes &
    forwarder=$!
    until_said Forwarding
    unshare --net sh -c 'echo Apart >>notes; exec sleep 20' &
    far=$!
    trap 'kill $far $forwarder; wait' EXIT
    until_said Apart
    ip link set right netns $far
    nsenter -t $far -n sh -c 'ip address add 10.0.0.2/24 dev right; ip link set right up'
    ip address add 10.0.0.1/24 dev left
    ping -q -c 3 -i 0.05 -s 8000 -w 10 10.0.0.2`);
    expect(output).toMatch(/3 received/);
    const { received, sent } = JSON.parse(output.slice(output.indexOf('{')));
    expect(received).toBeGreaterThanOrEqual(8);
    expect(sent).toBe(received);
  },
);

test.skipIf(noTap || lacks('sysctl', 'tshark', 'mergecap'))(
  'TShark finds every segment of a replayed 60 KB TCP packet right (needs root, sysctl, tshark and mergecap)',
  () => {
    const cwd = scratchDirectory();
    const payload = Uint8Array.from({ length: 60_000 }, (_, at) => at % 251);
    writeFileSync(join(cwd, 'in'), pcapFile([ipFrame({ protocol: 'tcp', payload, seed: true })]));
    const output = inNamespace(
      `for format in dqo-rda dqo-qpl gqi-rda gqi-qpl; do
      "$NODE" "$CLI" replay in --mtu 1040 --format $format --out $format.pcap >/dev/null
    done
    mergecap -a -w all *.pcap
    tshark -r all -o tcp.check_checksum:TRUE -o ip.check_checksum:TRUE -T fields \\
      -e tcp.len -e ip.checksum.status -e tcp.checksum.status`,
      cwd,
    );
    expect(output).toBe('1000\t1\t1\n'.repeat(4 * 60));
  },
);

test.skipIf(cannotRun)(
  'forward --workers sends back --count datagrams of many flows (needs root, ip and sysctl)',
  () => {
    const output = inNamespace(`
    "$NODE" "$CLI" forward --wire tap:t0 --workers 2 --queues 4 --count 50 --seconds 60 --json 2>notes &
    until_said Forwarding
    ip address add 10.0.0.1/24 dev t0
    ip neighbour add 10.0.0.2 lladdr 42:01:0a:00:00:02 dev t0
    for port in $(seq 4000 4079); do printf hello >/dev/udp/10.0.0.2/$port; done
    wait $!`);
    expect(JSON.parse(output)).toMatchObject({
      received: 50,
      sent: 50,
      dropped: 0,
      detail: { workers: 2 },
    });
  },
);
