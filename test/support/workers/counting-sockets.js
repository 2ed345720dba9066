// A worker's module for the tests: an echo server that counts its open socket in shared memory.
import { openHost } from 'gvnic/host';

export default async function serve(queues) {
  const socket = (await openHost(queues, { address: '10.0.0.2/24' })).udp(7);
  Atomics.add(queues.data, 0, 1);
  await socket.sendAll(socket.datagrams$, { undeliverable: 'drop' });
}
