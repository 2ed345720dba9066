import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { warmUp } from '../support/sampling.js';
import { traffic } from '../support/traffic.js';

/** The time between two firings of a 1 ms timer, that millisecond included. */
export default async function loopDelay({ case: name, ...subject }) {
  const { rig, meter } = await traffic[name](subject);
  await warmUp(meter);
  const histogram = monitorEventLoopDelay({ resolution: 1 });
  histogram.enable();
  await sleep(3000);
  histogram.disable();
  await rig.close();
  return { p99: histogram.percentile(99) / 1e6 };
}
