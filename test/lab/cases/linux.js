// Linux's own gve driver on the model.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { TAP } from '../device.js';
import {
  assertNoChecksumErrors,
  counters,
  download,
  growth,
  GUEST,
  HOST,
  loadDriver,
  ping,
  setMtu,
  setUpHost,
  transfer,
  upload,
} from './network.js';

const FORMAT_IN_LOG = { 'gqi-rda': 1, 'gqi-qpl': 2, 'dqo-rda': 3, 'dqo-qpl': 4 };
const RSS_KEY = Array.from({ length: 40 }, (_, index) =>
  ((index * 37 + 11) % 256).toString(16).padStart(2, '0'),
).join(':');

export async function start(lab, format) {
  await lab.step('probe and ping', async () => {
    setUpHost(lab);
    await loadDriver(lab);
    assert.match(
      await lab.guest.run('dmesg'),
      new RegExp(`GVE queue format ${FORMAT_IN_LOG[format]}`),
    );
    await ping(lab, 4);
    await ping(lab, 6);
  });
}

async function transfersWithOffloads(lab) {
  await lab.step('transfers with offloads', async () => {
    const grown = await growth(lab, () => transfer(lab, 4));
    assert.ok(grown.tx_packets < grown.TcpOutSegs * 0.8, 'the device did the segmenting');
    await upload(lab, 6);
  });
}

async function transfersWithoutOffloads(lab) {
  const { guest, step } = lab;
  await step('transfers without offloads', async () => {
    await guest.run('ethtool -K eth0 tx off tso off rx off gro off lro off rx-gro-hw off');
    await transfer(lab, 6);
    await guest.run('ethtool -K eth0 tx on tso on rx on gro on');
  });
}

async function resets(lab) {
  const { guest, device, step } = lab;
  await step('ethtool --reset', async () => {
    await guest.run('ethtool --reset eth0 all');
    lab.askedResets++;
    await ping(lab);
  });
  await step('device-requested resets during transfers', async () => {
    const reset = () => device.fault({ type: 'request-reset' });
    // After a reset Linux restarts its TX queues without running their qdiscs, and TCP does not
    // resend what is still in one. Any other packet on that queue sets it going again.
    const chatter = await guest.run(`while sleep 0.5; do
      for port in {9000..9015}; do echo >/dev/udp/${HOST[4]}/$port || true; done
    done &>/dev/null & echo $!`);
    await download(lab, 4, reset);
    await upload(lab, 4, reset);
    await guest.run(`kill ${chatter}`);
    lab.askedResets += 2;
  });
}

/** Sends one datagram from each of 64 ports, and returns how many packets each RX queue got. */
async function spread(lab, queues) {
  const grown = await growth(lab, async () => {
    for (let port = 20_000; port < 20_064; port++) {
      const socket = createSocket('udp4').bind(port);
      await once(socket, 'listening');
      await new Promise((resolve) => socket.send('x'.repeat(500), 7777, GUEST[4], resolve));
      socket.close();
    }
    await ping(lab);
  });
  // By bytes, so that the pings and stray neighbour discovery round away.
  return Array.from({ length: queues }, (_, queue) =>
    Math.floor(grown[`rx_bytes[${queue}]`] / 542),
  );
}

async function steering(lab) {
  const { guest, step } = lab;
  await step('channels and ring sizes', async () => {
    await guest.run('ethtool -L eth0 rx 4 tx 3; ethtool -G eth0 rx 512 tx 256');
    assert.match(await guest.run('ethtool -l eth0'), /Current[^]*RX:\s+4\s+TX:\s+3/);
    assert.match(await guest.run('ethtool -g eth0'), /Current[^]*RX:\s+512[^]*TX:\s+256/);
    await ping(lab);
    const counts = await spread(lab, 4);
    assert.ok(
      counts.every((count) => count >= 4),
      `RSS spreads flows over all queues: ${counts.join()}`,
    );
  });
  await step('RSS key and table', async () => {
    await guest.run(`ethtool -X eth0 hkey ${RSS_KEY} weight 0 0 1 0`);
    assert.ok((await guest.run('ethtool -x eth0')).includes(RSS_KEY));
    assert.ok((await spread(lab, 4))[2] >= 64);
  });
  await step('ntuple rules', async () => {
    await guest.run(
      'ethtool -K eth0 ntuple on; ethtool -N eth0 flow-type udp4 dst-port 7777 action 3 loc 5',
    );
    await guest.run('ethtool -N eth0 flow-type tcp6 src-ip fd00::9 action 1 loc 2');
    assert.match(
      await guest.run('ethtool -n eth0'),
      /Total 2 rules[^]*Filter: 2[^]*fd00::9[^]*Filter: 5[^]*7777[^]*queue 3/,
    );
    assert.ok((await spread(lab, 4))[3] >= 64);
    await guest.run('ethtool -N eth0 delete 5');
    assert.ok((await spread(lab, 4))[2] >= 64);
    await guest.run('ethtool -X eth0 default');
  });
}

/** A frame over the device's MTU, which only the device can count. */
async function sendOversizeFrame({ host }) {
  host('ip', 'link', 'set', TAP, 'mtu', '9200');
  const socket = createSocket('udp4');
  await new Promise((resolve) => socket.send('x'.repeat(9000), 7777, GUEST[4], resolve));
  socket.close();
  host('ip', 'link', 'set', TAP, 'mtu', '1500');
}

async function link(lab) {
  const { guest, device, step } = lab;
  const carrierBecomes = (value) =>
    guest.run(
      `timeout 10 bash -c 'until grep -q ${value} /sys/class/net/eth0/carrier; do sleep 0.05; done'`,
    );
  await step('link down and up', async () => {
    device.fault({ type: 'link-down' });
    await carrierBecomes(0);
    device.fault({ type: 'link-up' });
    await carrierBecomes(1);
    await ping(lab);
    await guest.run('ip link set eth0 down; ip link set eth0 up');
    await ping(lab);
  });
}

export async function everything(lab, format) {
  const { guest, step } = lab;
  await start(lab, format);
  await sendOversizeFrame(lab);
  await step('link speed', async () =>
    assert.match(await guest.run('ethtool eth0'), /Speed: 100000Mb\/s/),
  );
  await transfersWithOffloads(lab);
  // The device reports every 20 s, and its counters last only as long as the queue.
  await step("the device's statistics", () =>
    guest.run(
      `timeout 30 bash -c "until ethtool -S eth0 | grep -E 'rx_drops_packet_over_mru.*: 1$'; do sleep 0.5; done"`,
    ),
  );
  await transfersWithoutOffloads(lab);
  await step('MTU 8896', async () => {
    await setMtu(lab, 8896);
    await ping(lab, 4, '-M do -s 8868');
    await transfer(lab);
  });
  await steering(lab);
  await link(lab);
  await resets(lab);
  await step('rmmod and reload', async () => {
    await assertNoChecksumErrors(lab);
    assert.equal((await counters(lab)).tx_timeouts, 0);
    await guest.run('rmmod gve');
    await loadDriver(lab);
    await ping(lab);
  });
}

export async function basics(lab, format) {
  await start(lab, format);
  await transfersWithOffloads(lab);
  await transfersWithoutOffloads(lab);
  await resets(lab);
  await assertNoChecksumErrors(lab);
}

/** The model's quirks claim that Linux would not notice them. */
export async function underQuirks(lab, format) {
  await start(lab, format);
  await transfersWithOffloads(lab);
  await resets(lab);
  await lab.step('rmmod and reload', async () => {
    await assertNoChecksumErrors(lab);
    await lab.guest.run('rmmod gve');
    await loadDriver(lab);
    await ping(lab);
  });
}
