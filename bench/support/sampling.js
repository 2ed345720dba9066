import { setTimeout as sleep } from 'node:timers/promises';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { outOfPlace } from './frames.js';

const WARM_UP_MS = 700;
const SAMPLES = 7;
const SAMPLE_MS = 200;
/** A contestant's turn. It first settles, to fill the caches that its rival has just used. */
export const TURN = { settleMs: 30, sampleMs: 100 };

export function percentile(values, share) {
  return Float64Array.from(values).sort()[Math.floor(share * (values.length - 1))];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function spreadOf(rates) {
  const [min, pps, max] = [0, 0.5, 1].map((share) => Math.round(percentile(rates, share)));
  return { pps, min, max };
}

/** On a busy machine the compiler needs packets as well as time. */
export async function warmUp(meter, packets = 2e6) {
  let before;
  do {
    before = meter.packets;
    await sleep(WARM_UP_MS);
    if (meter.packets === before) throw new Error('No packets are moving.');
  } while (meter.packets < packets);
}

/** A meter has the `packets` that were checked so far, and perhaps `waitedMs` that do not count. */
export async function rateOver(meter, ms) {
  const now = () => performance.now() - (meter.waitedMs ?? 0);
  const [packets, start] = [meter.packets, now()];
  await sleep(ms);
  return (1000 * (meter.packets - packets)) / (now() - start);
}

export async function sampleRates(meter) {
  const rates = [];
  while (rates.length < SAMPLES) rates.push(await rateOver(meter, SAMPLE_MS));
  return spreadOf(rates);
}

/** What this thread allocates, whether or not it has been collected since. */
export async function heapBytesPerPacket(meter) {
  const profiler = new GCProfiler();
  const [packets, start] = [meter.packets, getHeapStatistics().used_heap_size];
  profiler.start();
  await sleep(2 * SAMPLE_MS);
  const grown = getHeapStatistics().used_heap_size - start;
  const freed = ({ beforeGC, afterGC }) =>
    beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  const bytes = profiler.stop().statistics.reduce((sum, each) => sum + freed(each), grown);
  return bytes / (meter.packets - packets);
}

const ROUND_TRIPS = { warmUp: 10_000, timed: 30_000 };

/** One packet at a time: each answer sends the next. In microseconds. */
export function roundTrips(send, listen) {
  const times = new Float64Array(ROUND_TRIPS.warmUp + ROUND_TRIPS.timed);
  let number = 0;
  let sentAt = performance.now();
  return new Promise((resolve) => {
    listen((answer) => {
      times[number] = 1000 * (performance.now() - sentAt);
      if (answer !== number) throw outOfPlace(answer, number);
      sentAt = performance.now();
      if (++number < times.length) return send(number);
      const [p50, p99, p999] = [0.5, 0.99, 0.999].map((share) =>
        percentile(times.subarray(ROUND_TRIPS.warmUp), share),
      );
      return resolve({ p50, p99, p999 });
    });
    send(0);
  });
}
