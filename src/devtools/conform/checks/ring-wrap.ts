// Sends traffic until the device has seen a TX ring and an RX ring each go round several times.
import type { DeviceSnapshot } from '../../../model/activity.js';
import { CheckFailure } from '../result.js';
import { mixedSizes, type Check } from './check.js';

/** DQO's generation bit is back at its first value after two laps. */
const LAPS = 4;
const BATCH = 256;
/** This many probes wrap the largest rings, even when they are spread over every queue. */
const MAX_PROBES = 65_536;

function lapsOf({ queues }: DeviceSnapshot, wanted: 'tx' | 'rx'): number {
  const chosen = queues.filter(({ direction }) => direction === wanted);
  return Math.max(0, ...chosen.map(({ used, ringSize }) => Math.floor(used / ringSize)));
}

export const checkRingWrap: Check = async ({ server, traffic }) => {
  for (let sent = BATCH; sent <= MAX_PROBES; sent += BATCH) {
    await traffic.exchange(traffic.ofSizes(mixedSizes(BATCH)));
    const snapshot = server.snapshot();
    const [tx, rx] = [lapsOf(snapshot, 'tx'), lapsOf(snapshot, 'rx')];
    if (tx >= LAPS && rx >= LAPS)
      return `A TX ring went round ${tx} times and an RX ring ${rx} times, in ${sent} probes.`;
  }
  throw new CheckFailure(
    `The driver kept replacing its queues, so no ring went round ${LAPS} times in ${MAX_PROBES} probes.`,
  );
};
