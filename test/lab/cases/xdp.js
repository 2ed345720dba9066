// Native XDP and AF_XDP in Linux's gve. Both use TX queues of their own, and other buffer layouts.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { TAP } from '../device.js';
import { start } from './linux.js';
import { assertNoChecksumErrors, growth, GUEST, HOST, ping, sumOf, transfer } from './network.js';

/** As in build/xdp/by-port.bpf.c. */
const PORT = { drop: 7001, tx: 7002, redirect: 7003, socket: 7004 };
const SOCKET_MAP = '/sys/fs/bpf/tc/globals/sockets';
const SOCKET_QUEUE = 1;
/** Small enough for a socket's default buffer. */
const BURST = 32;
const MAX_PAYLOAD = 1472;
/** Every size twice, which takes each ring round more than once. */
const PAYLOADS = Array.from({ length: 2 * MAX_PAYLOAD }, (_, index) =>
  randomBytes(1 + (index % MAX_PAYLOAD)),
);

const waitUntil = ({ guest }, condition) =>
  guest.run(`timeout 20 bash -c 'until ${condition}; do sleep 0.1; done'`);

/** Sends the payloads in bursts. Each must come back once, unchanged and in order. */
async function assertEchoed(port) {
  const socket = createSocket('udp4');
  socket.connect(port, GUEST[4]);
  await once(socket, 'connect');
  const replies = on(socket, 'message', { signal: AbortSignal.timeout(60_000) });
  for (let first = 0; first < PAYLOADS.length; first += BURST) {
    const burst = PAYLOADS.slice(first, first + BURST);
    for (const payload of burst) socket.send(payload);
    for (const payload of burst) assert.deepEqual((await replies.next()).value[0], payload);
  }
  await replies.return();
  socket.close();
}

/** `expected` gives how much some of gve's counters grow, summed over queues. */
async function assertCounted(lab, expected, act) {
  const grown = await growth(lab, act);
  const sums = Object.keys(expected).map((name) => [name, sumOf(grown, name)]);
  assert.deepEqual(Object.fromEntries(sums), expected);
}

/** gve wants half of the TX queues spare, 2 KiB buffers and no RSC. */
export const prepareForXdp = (format, queues) =>
  `ethtool -L eth0 rx ${queues} tx ${queues}` +
  (format.startsWith('dqo')
    ? '; ethtool -K eth0 rx-gro-hw off; ethtool -G eth0 rx-buf-len 2048'
    : '');

async function verdicts(lab) {
  const { device, step } = lab;
  const { length } = PAYLOADS;
  await step('XDP_PASS', async () => {
    const grown = await growth(lab, () => transfer(lab));
    assert.ok(sumOf(grown, 'rx_xdp_pass') > 20e6 / 1500);
  });
  await step('XDP_DROP', () =>
    assertCounted(lab, { rx_xdp_drop: BURST }, async () => {
      const socket = createSocket('udp4');
      for (const payload of PAYLOADS.slice(0, BURST))
        await new Promise((resolve) => socket.send(payload, PORT.drop, GUEST[4], resolve));
      socket.close();
      await ping(lab);
    }),
  );
  await step('XDP_TX', () =>
    assertCounted(lab, { rx_xdp_tx: length }, () => assertEchoed(PORT.tx)),
  );
  await step('XDP_REDIRECT', () =>
    assertCounted(lab, { rx_xdp_redirect: length, tx_xdp_xmit: length }, () =>
      assertEchoed(PORT.redirect),
    ),
  );
  await step('XDP_TX after a reset', async () => {
    // Not by ethtool --reset: with a program attached, Linux 7.3.4 warns that it lacks the RTNL.
    device.fault({ type: 'request-reset' });
    await waitUntil(lab, 'ethtool -S eth0 | grep "reset_cnt: 1"');
    lab.askedResets++;
    await ping(lab);
    await assertEchoed(PORT.tx);
  });
}

/**
 * Stops this side from sending any frame unasked, such as a router solicitation or an ARP probe.
 * In DQO-RDA, Linux 7.3's gve leaks the page of each frame that its XDP program passes on a queue
 * whose socket has closed, since gve_xsk_pool_disable leaves that queue with no memory model.
 * gve_set_xdp has the same gap while it removes the program.
 */
async function silenceWire({ guest, host }) {
  const [{ address: hostMac }] = JSON.parse(host('ip', '-json', 'link', 'show', TAP));
  const guestMac = await guest.run('cat /sys/class/net/eth0/address');
  host('sh', '-c', `echo 1 >/proc/sys/net/ipv6/conf/${TAP}/disable_ipv6`);
  host('ip', 'neighbour', 'replace', GUEST[4], 'lladdr', guestMac, 'dev', TAP, 'nud', 'permanent');
  await guest.run(`ip neighbour replace ${HOST[4]} lladdr ${hostMac} dev eth0 nud permanent`);
}

async function zeroCopySocket(lab) {
  const { guest } = lab;
  const { length } = PAYLOADS;
  await silenceWire(lab);
  await guest.run(`ethtool -K eth0 ntuple on
    ethtool -N eth0 flow-type udp4 dst-port ${PORT.socket} action ${SOCKET_QUEUE}
    mkfifo ready
    (/lab/xdp/xsk-echo ${SOCKET_MAP} ${SOCKET_QUEUE} ${length} && touch ended) >payloads 2>ready &
    read -r line <ready; echo "$line"; test "$line" = ready`);
  await ping(lab);
  await assertEchoed(PORT.socket);
  // It ends once the device has completed every frame.
  await waitUntil(lab, 'test -e ended');
  assert.equal(
    await guest.run('sha256sum <payloads'),
    `${createHash('sha256').update(Buffer.concat(PAYLOADS)).digest('hex')}  -`,
  );
}

export async function xdp(lab, format) {
  const { guest, step } = lab;
  await start(lab, format);
  await step('attach', async () => {
    await guest.run(`${prepareForXdp(format, 2)}
      mount -t bpf bpf /sys/fs/bpf
      ip link set eth0 xdpdrv object /lab/xdp/by-port.o section xdp`);
    await ping(lab);
  });
  await verdicts(lab);
  await step('AF_XDP, zero-copy', () => zeroCopySocket(lab));
  await step('detach', async () => {
    await guest.run('ip link set eth0 xdpdrv off');
    await ping(lab);
    await assertNoChecksumErrors(lab);
  });
}
