// feature-sweep.js FORMAT: a reset at every step of bursts, retain, forward, offloads and a host.
import { burstsOf } from 'gvnic';
import { openHost } from 'gvnic/host';
import { buildArp, buildTcp, buildUdp } from 'gvnic/packet';
import { sweep } from 'gvnic/testing';
import { interval, takeWhile } from 'rxjs';

/** The low byte of the destination port. */
const PORT = 37;
const format = process.argv[2];
const options = {
  model: { format, ringSize: 64, txPages: 64, queues: 1, wire: 'none' },
  nic: { rsc: format === 'dqo-rda' },
  interruptions: ['reset', 'close'],
  should: { by: 'payload', answer: (frame) => (frame[PORT] === 9 ? frame : frame[PORT] === 7) },
  // Echoes port 7 through a host, and sends port 9 back as it came, from a burst that it has kept.
  async app({ nic }) {
    const socket = (await openHost(nic, { address: '10.0.0.2/24' })).udp(7);
    const kept = [];
    const write = (burst) => {
      for (let head = kept[0]; head; head = kept[0]) {
        const { received } = head;
        for (; head.next < received.count; head.next++) {
          const isOurs = received.bytes(head.next)[received.offset(head.next) + PORT] === 9;
          if (isOurs && !burst.forward(received, head.next)) return;
        }
        kept.shift().release();
      }
    };
    burstsOf(nic).subscribe({
      next: (received) => kept.push({ received, release: received.retain(), next: 0 }),
      complete: () => kept.splice(0).forEach(({ release }) => release()),
    });
    interval(1)
      .pipe(takeWhile(() => nic.state !== 'closed'))
      .subscribe(() => nic.state === 'running' && nic.tx[0].sendBurst(write));
    await socket.sendAll(socket.datagrams$, { undeliverable: 'drop' });
  },
};

const client = { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 4000 };
const tcp = (length, sequence) =>
  buildTcp({
    from: client,
    to: { ...client, ip: '10.0.0.3', port: 80 },
    sequence,
    payload: Uint8Array.from({ length }, (_, at) => (at + sequence) % 251),
  });

const outcome = await sweep(options, async ({ nic, arrive, frames, sleep }) => {
  const to = { mac: nic.info.mac, ip: '10.0.0.2', port: 7 };
  const datagrams = ['a', 'b', 'c'].map((payload) => buildUdp({ from: client, to, payload }));
  await arrive([buildArp({ operation: 'request', from: client, to: { ip: to.ip } }), ...datagrams]);
  await arrive([...frames(10), tcp(100, 0), tcp(100, 100)]);
  await sleep(2);
  await Promise.all([
    nic.send({ data: tcp(5000, 1000), mss: 1400 }),
    nic.send({ data: tcp(50, 9000).fill(0, 50, 52), fillChecksums: true }),
  ]);
  nic.tx[0].sendBurst((burst) => burst.push(tcp(10, 20_000)));
});
console.log(JSON.stringify(outcome));
