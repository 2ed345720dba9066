import { setTimeout as sleep } from 'node:timers/promises';
import { firstValueFrom, filter, merge } from 'rxjs';
import { NUMBER } from '../support/frames.js';
import { openRig } from '../support/rig.js';
import { percentile } from '../support/sampling.js';
import { OFFERED } from '../support/wire.js';

const RESETS = 40;
/** More than `progress` can lag behind the wire. */
const MARGIN = 64;

/** Under full load, from the call to the first packet that the device took in after it. */
export default async function reset({ format }) {
  const rig = await openRig({ format, queues: 4 }, { size: 64, flows: 4, sends: true });
  const { nic, progress } = rig;
  const bursts$ = merge(...nic.rx.map((queue) => queue.bursts$));
  let offeredBefore = Infinity;
  nic.events$.subscribe(({ type }) => {
    if (type === 'reset') offeredBefore = Atomics.load(progress, OFFERED) + MARGIN;
  });
  // Packets that the reset kept are delivered first, and do not count.
  const isNew = (burst) =>
    burst.view(burst.count - 1).getInt32(burst.offset(burst.count - 1) + NUMBER, true) >
    offeredBefore;
  const times = [];
  while (times.length < RESETS) {
    await sleep(20);
    offeredBefore = Infinity;
    const start = performance.now();
    await Promise.all([firstValueFrom(bursts$.pipe(filter(isNew))), nic.reset()]);
    times.push(performance.now() - start);
  }
  await rig.close(RESETS);
  return { first: times[0], median: percentile(times, 0.5), max: percentile(times, 1) };
}
