// Counts packets in shared memory, and takes its time over each hundredth.
import { setTimeout } from 'node:timers/promises';

export default async function count({ rx, data }) {
  for await (const _ of rx[0]) if (Atomics.add(data, 0, 1) % 100 === 0) await setTimeout(20);
}
