// DPDK's own gve driver on the model, through the guest's VFIO.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { MAC, TAP } from '../device.js';
import { shareTestpmd } from '../dpdk-images.js';
import { NIC_ADDRESS } from '../guest.js';
import { GUEST, HOST } from './network.js';

const WINDOW = 32;
const ROUNDS = 2;
const DATAGRAMS = 3000;
const PORT = 7000;
const HOST_MAC = '02:00:00:00:00:01';

/** testpmd swaps each frame's addresses and ports, so every datagram must come back as it went. */
export async function echo(socket, count, firstLength = 18) {
  const payloads = Array.from({ length: count }, (_, index) =>
    randomBytes(1 + ((firstLength + index * 97) % 1472)),
  );
  let [sent, received] = [0, 0];
  const sendNext = () => sent < count && socket.send(payloads[sent++], PORT + 1, GUEST[4]);
  await new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`${received} of ${sent} datagrams came back`)),
      30_000,
    );
    socket.removeAllListeners('message').on('message', (data) => {
      if (!data.equals(payloads[received]))
        reject(new Error(`datagram ${received} came back changed`));
      if (++received === count) resolve(clearTimeout(timer));
      sendNext();
    });
    for (let index = 0; index < WINDOW; index++) sendNext();
  });
}

export function setUpWire({ host }) {
  // The wire carries nothing but what the case sends.
  writeFileSync(`/proc/sys/net/ipv6/conf/${TAP}/disable_ipv6`, '1');
  host('ip', 'link', 'set', TAP, 'address', HOST_MAC);
  host('ip', 'address', 'add', `${HOST[4]}/24`, 'dev', TAP);
  host('ip', 'neighbour', 'add', GUEST[4], 'lladdr', MAC, 'dev', TAP);
}

export async function openSocket() {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 20 }).bind(PORT, HOST[4]);
  await once(socket, 'listening');
  return socket;
}

export async function startTestpmd({ guest }, program) {
  await guest.run(`modprobe vfio-pci
    echo vfio-pci >/sys/bus/pci/devices/${NIC_ADDRESS}/driver_override
    echo ${NIC_ADDRESS} >/sys/bus/pci/drivers_probe
    echo 128 >/proc/sys/vm/nr_hugepages
    mkdir /dev/hugepages; mount -t hugetlbfs none /dev/hugepages`);
  return launchTestpmd({ guest }, program);
}

export async function launchTestpmd({ guest }, program = 'dpdk-testpmd') {
  await guest.run(`rm -f testpmd.in; mkfifo testpmd.in; : >testpmd.log
    stdbuf -oL ${program} -l 0-1 -a ${NIC_ADDRESS} --no-telemetry -- -i --forward-mode=5tswap \\
      --total-num-mbufs=8192 --rxd=1024 --txd=1024 --eth-peer=0,${HOST_MAC} \\
      --tx-ip=${GUEST[4]},${HOST[4]} --tx-udp=${PORT + 1},${PORT} <>testpmd.in >>testpmd.log 2>&1 &`);
  // Types commands, and returns what they print. The last is a marker for the end of that.
  return (...commands) =>
    guest.run(`seen=$(wc -c <testpmd.log); printf '%s\\n' ${commands.map((line) => `'${line}'`).join(' ')} 'set verbose 0' >testpmd.in
      timeout 120 bash -c "until tail -c +$((seen + 1)) testpmd.log | grep -qE 'verbose level|Bye'; do sleep 0.05; done" ||
        { cat testpmd.log; exit 1; }
      tail -c +$((seen + 1)) testpmd.log`);
}

/** testpmd makes frames of three pieces, and each that it counts must reach the kernel's UDP whole. */
async function generate(type, socket) {
  const overflows = () =>
    Number(/^Udp: (?:\d+ ){4}(\d+)/m.exec(readFileSync('/proc/net/snmp', 'utf8'))[1]);
  const before = overflows();
  const lengths = [];
  socket.removeAllListeners('message').on('message', (data) => lengths.push(data.length));
  await type('set fwd txonly', 'set txpkts 100,200,300', 'start');
  for (let tries = 0; tries < 300 && lengths.length < 10_000; tries++) await sleep(100);
  const sent = Number(/TX-packets: (\d+)/.exec(await type('stop'))[1]);
  const arrived = () => lengths.length + overflows() - before;
  for (let tries = 0; tries < 50 && arrived() < sent; tries++) await sleep(100);
  assert.ok(lengths.length >= 10_000, `${lengths.length} datagrams`);
  assert.deepEqual([arrived(), new Set(lengths)], [sent, new Set([600 - 42])]);
}

async function testpmd(lab, suite) {
  const { guest, step } = lab;
  setUpWire(lab);
  const program = suite && shareTestpmd(lab, suite);
  const type = await step('start testpmd', () => startTestpmd(lab, program));
  const socket = await openSocket();

  await step(`forward ${DATAGRAMS} and restart the port, ${ROUNDS} times`, async () => {
    for (let round = 0; round < ROUNDS; round++) {
      await type('start');
      await echo(socket, DATAGRAMS, round * 163);
      const totals = await type('stop', 'port stop all', 'port start all');
      assert.equal(Number(/TX-packets: (\d+)/.exec(totals)[1]), DATAGRAMS);
    }
  });
  await step('generate', () => generate(type, socket));
  await step('quit', async () => {
    await type('quit');
    assert.doesNotMatch(
      await guest.run('cat testpmd.log'),
      /GVE_DRIVER.*([Ff]ail|[Ee]rror|timed out)/,
    );
  });
}

/**
 * The root's own DPDK, Debian 13's 24.11.8, cannot receive two DQO packets from any device:
 * gve_rx_burst_dqo clears the next buffer's pointer instead of its own, and then follows it.
 * No case has the other two formats. DPDK 25.11 lacks DQO-QPL, and in GQI-RDA it does not skip the
 * two bytes of padding before a received frame.
 */
export function dpdkCases(device) {
  const subject = (format, suite) => ({
    name: `dpdk-${suite ?? 'trixie'}-${format}`,
    serve: device(format),
    guest: { kernel: 'new', iommu: true, dpdk: suite },
    run: (lab) => testpmd(lab, suite),
  });
  return [
    subject('gqi-qpl'),
    subject('dqo-rda', 'testing'),
    { ...subject('gqi-qpl', 'testing'), onlyByName: true },
  ];
}
