// A worker of workers.js: it sends each datagram back on the queue that it came in on.
import { filter, map } from 'rxjs';

const PAYLOAD = 42;
const isDatagram = ({ l3, l4 }) => l3 === 'ipv4' && l4 === 'udp';

/** Swapping the two ends changes no checksum. */
function answer({ data }) {
  const frame = Buffer.from(data);
  for (const [at, length] of [
    [0, 6],
    [26, 4],
    [34, 2],
  ]) {
    frame.set(data.subarray(at + length, at + 2 * length), at);
    frame.set(data.subarray(at, at + length), at + length);
  }
  return frame;
}

const says =
  (word) =>
  ({ data }) =>
    Buffer.from(data).toString('latin1', PAYLOAD) === word;

/** On the word `fail`, worker 0 throws and worker 1 hangs. The main thread has no `index`. */
export default function echo({ rx, tx, packets$, index }) {
  rx.forEach(
    (queue, pair) => void tx[pair].sendAll(queue.packets$.pipe(filter(isDatagram), map(answer))),
  );
  packets$.pipe(filter(says('fail'))).subscribe(() => {
    if (index === 0) throw new Error('told to');
    if (index === 1) for (;;);
  });
  return packets$.pipe(filter(says('last')));
}
