// Experiments on whether the device honours its largest ring sizes and the statistics interval.
import { hasCode } from '../../../util/errors.js';
import { pause } from '../deadline.js';
import { datagramsToSelf } from '../frames.js';
import { experimentOn } from './runner.js';
import { yesOrNo } from './findings.js';
import { WatchedBus } from './watched-bus.js';

const FRAMES = 16;
/** Two reports are needed, since a single one could come from the device's own timer by chance. */
const REPORTS = 2;
const WATCH_MS = 3000;
const POLL_INTERVAL_MS = 50;

export const largestRings = experimentOn('largest-rings-work', (runner) =>
  runner.withNic(WatchedBus, { expectsResets: true }, async (nic) => {
    const { txRingSizes, rxRingSizes } = nic.capabilities;
    const rings = `${nic.info.format} rings of ${txRingSizes.max} and ${rxRingSizes.max}`;
    try {
      await nic.configure({ txRingSize: txRingSizes.max, rxRingSize: rxRingSizes.max });
    } catch (error) {
      // Any other error, such as too few hugepages, says nothing about the device.
      if (!hasCode(error, 'admin-refused')) throw error;
      return yesOrNo(false, `${rings}: ${error.message}`);
    }
    const { sent } = await nic.sendAll(datagramsToSelf(nic.info, FRAMES));
    return yesOrNo(sent > 0, `${rings} sent ${sent} of ${FRAMES} frames`);
  }),
);

export const statisticsInterval = experimentOn('statistics-interval-honoured', (runner) =>
  runner.withNic(WatchedBus, {}, async (nic, bus) => {
    const { clock, epoch } = bus;
    const fields = epoch.passed('reportStats')?.fields;
    if (fields === undefined) throw new Error('the device takes no statistics buffer');
    const { address, length, intervalMs } = fields;
    if (intervalMs * REPORTS >= WATCH_MS)
      throw new Error(`the device takes only an interval of ${intervalMs} ms`);
    const start = clock.now();
    const reportsMs: number[] = [];
    // Stop at a reset, after which the buffer's memory may be reused. Wipe each report, because
    // the next one may hold the same values.
    while (nic.state === 'running' && bus.epoch === epoch && reportsMs.length < REPORTS) {
      const ms = Math.round(clock.now() - start);
      const buffer = bus.memory(address, length);
      if (buffer.some(Boolean)) {
        buffer.fill(0);
        if (ms >= POLL_INTERVAL_MS) reportsMs.push(ms);
      }
      if (ms >= WATCH_MS) break;
      await pause(clock, POLL_INTERVAL_MS);
    }
    const found =
      reportsMs.length > 0 ? `reports at ${reportsMs.join(' and ')}` : `none in ${WATCH_MS}`;
    const detail = `asked for every ${intervalMs} ms: ${found} ms`;
    return yesOrNo(reportsMs.length === REPORTS, detail);
  }),
);
