// How often the device writes its statistics. They may not change, so each report is wiped.
import { pause } from '../deadline.js';
import type { Experiment } from './bench.js';
import { seen } from './findings.js';
import { WatchedBus } from './watched-bus.js';

/** One report could be a device's own timer, by chance. */
const REPORTS = 2;
const WATCH_MS = 3000;
const LOOK_MS = 50;

export const statisticsInterval: Experiment = {
  settles: ['statistics-interval-honoured'],
  run: (bench) =>
    bench.visit(WatchedBus, {}, async (nic, bus) => {
      const { clock } = bench;
      const { life } = bus;
      const fields = life.passed('reportStats')?.fields;
      if (fields === undefined) throw new Error('the device takes no statistics buffer');
      const { address, length, intervalMs } = fields;
      if (intervalMs * REPORTS >= WATCH_MS)
        throw new Error(`the device takes only an interval of ${intervalMs} ms`);
      const start = clock.now();
      const reportsMs: number[] = [];
      // After a reset, the buffer's memory may serve something else.
      while (nic.state === 'running' && bus.life === life && reportsMs.length < REPORTS) {
        const ms = Math.round(clock.now() - start);
        const buffer = bus.memory(address, length);
        if (buffer.some(Boolean)) {
          buffer.fill(0);
          if (ms >= LOOK_MS) reportsMs.push(ms);
        }
        if (ms >= WATCH_MS) break;
        await pause(clock, LOOK_MS);
      }
      const found =
        reportsMs.length > 0 ? `reports at ${reportsMs.join(' and ')}` : `none in ${WATCH_MS}`;
      const detail = `asked for every ${intervalMs} ms: ${found} ms`;
      return { 'statistics-interval-honoured': seen(reportsMs.length === REPORTS, detail) };
    }),
};
