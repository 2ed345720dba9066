// What only DQO has, each shown by the guest's own counters or sockets.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { start } from './linux.js';
import {
  assertNoChecksumErrors,
  download,
  growth,
  GUEST,
  HOST,
  ping,
  sumOf,
  transfer,
  upload,
} from './network.js';

/** Linux gives each CPU some of the TX queues, and picks among those by a hash of the flow. */
async function pollEveryTxQueue(lab) {
  const grown = await growth(lab, async () => {
    await lab.guest.run(`for cpu in 0 1; do
      taskset -c $cpu bash -c 'for port in {9000..9063}; do echo >/dev/udp/${HOST[4]}/$port || true; done'
    done`);
    // Its replies show that the device has got past those.
    await ping(lab);
  });
  const queues = Object.keys(grown).filter((name) => name.startsWith('tx_bytes['));
  assert.deepEqual(
    queues.map((name) => grown[name] > 0),
    [true, true, true, true],
  );
}

export async function dqoFeatures(lab) {
  const { guest, device, step } = lab;
  await start(lab, 'dqo-rda');

  await step('RSC', async () => {
    // With software GRO off, only the device can make packets longer than the MTU.
    await guest.run('ethtool -K eth0 gro off rx-gro-hw on');
    const coalesced = await growth(lab, () => download(lab));
    assert.ok(
      coalesced.rx_bytes / coalesced.rx_packets > 2 * 1514,
      `${coalesced.rx_packets} packets`,
    );
    await download(lab, 6);
    await guest.run('ethtool -K eth0 rx-gro-hw off');
    const plain = await growth(lab, () => download(lab));
    assert.ok(plain.rx_bytes / plain.rx_packets <= 1514);
    await guest.run('ethtool -K eth0 gro on rx-gro-hw on');
  });

  await step('header split', async () => {
    await guest.run('ethtool -G eth0 tcp-data-split on');
    const grown = await growth(lab, () => transfer(lab));
    assert.ok(
      grown.rx_hsplit_pkt > grown.rx_packets * 0.9,
      `${grown.rx_hsplit_pkt} of ${grown.rx_packets}`,
    );
    assert.ok(sumOf(grown, 'rx_hsplit_bytes') >= 54 * grown.rx_hsplit_pkt);
    await guest.run('ethtool -G eth0 tcp-data-split off');
  });

  await step('RX timestamps', async () => {
    const socket = createSocket('udp4');
    const sender = setInterval(() => socket.send('tick', 7777, GUEST[4]), 500);
    const output = await guest.run('python3 /run/gvnic/test/lab/guest/rx-timestamps.py');
    clearInterval(sender);
    socket.close();
    const seconds = output.split('\n').map((line) => Number(line) / 1e9);
    // The NIC's clock starts with the device, where the system's counts from 1970.
    assert.ok(seconds[0] > 1 && seconds[0] < 3600, output);
    assert.ok(Math.abs(seconds[2] - seconds[0] - 1) < 0.3, output);
  });

  await step('UDP segmentation', async () => {
    const socket = createSocket('udp4').bind(9999);
    await once(socket, 'listening');
    const lengths = [];
    const all = new Promise((resolve) =>
      socket.on('message', (data) => lengths.push(data.length) === 5 && resolve()),
    );
    // Socket option 103 at level 17 is UDP_SEGMENT.
    const grown = await growth(lab, () =>
      guest.run(
        `head -c 4500 blob >datagram; socat -u OPEN:datagram UDP4:${HOST[4]}:9999,setsockopt-int=17:103:1000`,
      ),
    );
    await all;
    socket.close();
    assert.deepEqual(lengths, [1000, 1000, 1000, 1000, 500]);
    assert.ok(grown.tx_packets < 5);
  });

  await step('misses and re-injections', async () => {
    device.fault({ type: 'miss', every: 7, ms: 20 });
    device.fault({ type: 'miss', every: 5, ms: 0, alternate: true });
    const grown = await growth(lab, () => upload(lab));
    assert.equal(grown.tx_dropped, 0);
    device.fault({ type: 'clear' });
  });

  await step('a miss with no re-injection', async () => {
    // The guest's own count of it shows that the misses above were seen as such.
    const grown = await growth(lab, async () => {
      device.fault({ type: 'miss', alternate: true });
      await ping(lab);
      // Linux gives up on a miss after a second, but only when it next polls that queue.
      await guest.run('sleep 1.2');
      await pollEveryTxQueue(lab);
    });
    assert.equal(grown.tx_dropped, 1);
  });

  await step('out-of-order completions', async () => {
    device.fault({ type: 'reorder-tx', every: 2 });
    device.fault({ type: 'hold-tx-completion', every: 11, ms: 5 });
    device.fault({ type: 'reorder-rx', every: 3 });
    await transfer(lab);
    device.fault({ type: 'clear' });
    await ping(lab);
    await assertNoChecksumErrors(lab);
  });
}
