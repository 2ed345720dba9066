// Our driver on two worker threads, in a guest with two CPUs.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { MAC, TAP } from '../device.js';
import { NIC_ADDRESS } from '../guest.js';
import { GVNIC, LOAD_NO_IOMMU } from './driver.js';
import { GUEST, setUpHost } from './network.js';

const FLOWS = 32;
const ROUNDS = 20;

/** Whether the same bytes came back in time. */
async function echoes(socket, payload, ms) {
  const answer = once(socket, 'message', { signal: AbortSignal.timeout(ms) });
  socket.send(payload, 7, GUEST[4]);
  return answer.then(
    ([data]) => data.equals(payload),
    () => false,
  );
}

/** Asks from a new port each time, so that a late answer is taken for nothing else. */
async function untilServed() {
  for (let served = false; !served;) {
    const socket = createSocket('udp4');
    served = await echoes(socket, randomBytes(20), 300);
    socket.close();
  }
}

async function exchange() {
  const flow = async () => {
    const socket = createSocket('udp4');
    for (let round = 0; round < ROUNDS; round++)
      assert.ok(
        await echoes(socket, randomBytes(10 + 70 * round), 30_000),
        'a datagram came back whole',
      );
    socket.close();
  };
  await Promise.all(Array.from({ length: FLOWS }, flow));
}

/** Keeps interrupts coming while the workers end, until the main thread answers every flow. */
async function failWorkers() {
  const sockets = Array.from({ length: FLOWS }, () => createSocket('udp4'));
  const fail = (socket) => echoes(socket, Buffer.from('fail'), 1000);
  for (let rounds = 0; rounds < 2;)
    rounds = (await Promise.all(sockets.map(fail))).every(Boolean) ? rounds + 1 : 0;
  for (const socket of sockets) socket.close();
}

/** With `onlyFailures`, the case leaves out the exchange that the other buses have shown. */
export async function onWorkers(lab, bus, formats, { onlyFailures = false } = {}) {
  const { guest, device, host, step } = lab;
  await step('bind', async () => {
    setUpHost(lab);
    host('ip', 'neighbour', 'replace', GUEST[4], 'lladdr', MAC, 'dev', TAP, 'nud', 'permanent');
    if (bus === 'no-iommu') await guest.run(LOAD_NO_IOMMU);
    await guest.run(`mkdir /tmp/huge; mount -t hugetlbfs none /tmp/huge
      echo 32 >/proc/sys/vm/nr_hugepages; ${GVNIC} bind ${NIC_ADDRESS} --via ${bus}`);
  });
  for (const format of formats) {
    await step(`${format}: one worker throws and one hangs, and the process goes on`, async () => {
      const running = guest.run(
        `node /run/gvnic/test/lab/guest/workers-failing.js ${NIC_ADDRESS} ${format}`,
      );
      const talk = async () => {
        await untilServed();
        await failWorkers();
        assert.ok(await echoes(createSocket('udp4').unref(), Buffer.from('last'), 30_000));
      };
      const [output] = await Promise.all([running, talk()]);
      const failures = ['worker 0 threw', 'worker 1 hung'];
      assert.deepEqual(JSON.parse(output), { bus, failures, dmaBytes: 0 });
    });
    if (onlyFailures) continue;
    await step(`${format}: two workers echo, before and after a reset`, async () => {
      const running = guest.run(
        `node /run/gvnic/test/lab/guest/workers.js ${NIC_ADDRESS} ${format}`,
      );
      const talk = async () => {
        await untilServed();
        await exchange();
        device.fault({ type: 'request-reset' });
        // Until the device has been reset, an answer would prove nothing.
        await new Promise((resolve) => setTimeout(resolve, 1500));
        await untilServed();
        await exchange();
        assert.ok(await echoes(createSocket('udp4').unref(), Buffer.from('last'), 30_000));
      };
      const [output] = await Promise.all([running, talk()]);
      const { bus: used, queues, stats } = JSON.parse(output);
      assert.deepEqual(
        [
          used,
          stats.resets,
          stats.dmaBytes,
          queues.map(({ thread, interrupts }) => [thread, interrupts > 0]),
        ],
        [bus, 2, 0, [0, 1, 0, 1].map((worker) => [`worker ${worker}`, bus === 'vfio'])],
      );
      assert.ok(stats.queues.every(({ tx }) => tx.sent > 0) && stats.tx.sent > 2 * FLOWS * ROUNDS);
    });
  }
}
