import { setTimeout as sleep } from 'node:timers/promises';
import { warmUp } from '../support/sampling.js';
import { traffic } from '../support/traffic.js';

const PACKETS = 100e6;

/** Resident memory and time, at each tenth of 100 million packets on four queue pairs. */
export default async function longRun() {
  const { rig, meter } = await traffic.rx({ size: 64, queues: 4, flows: 4 });
  await warmUp(meter);
  const [first, start] = [meter.packets, performance.now()];
  const tenths = [];
  while (tenths.length < 10) {
    await sleep(10);
    if (meter.packets - first < ((tenths.length + 1) * PACKETS) / 10) continue;
    tenths.push({
      seconds: (performance.now() - start) / 1000,
      megabytes: process.memoryUsage.rss() / 1e6,
    });
  }
  await rig.close();
  return tenths;
}
