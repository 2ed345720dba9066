import { systemClock } from '../../../util/clock.js';
import { wireFrameOf, type Wire, type WirePort } from '../../../model/wire.js';
import { buildUdp } from '../../../packet/builders.js';

/** Rates in frames a second. The wire reads them at each tick, so they may change at any time. */
export interface WireRates {
  arriving: number;
  leaving: number;
  paused: boolean;
}

const TICK_MS = 20;
/** Caps the time that one tick covers, so a throttled background tab does not cause a flood. */
const MAX_TICK_MS = 3 * TICK_MS;
const FLOWS = 64;

const frames = Array.from({ length: FLOWS }, (_, flow) =>
  wireFrameOf(
    buildUdp({
      from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 1024 + flow },
      to: { mac: '02:00:00:00:00:02', ip: '10.0.0.2', port: 9 },
      payload: new Uint8Array(86),
    }),
  ),
);

/**
 * Creates a wire with a rate limit in each direction. Each tick takes frames from the device before
 * it delivers new ones, so between ticks some are always in flight for a reset to catch.
 */
export function pacedWire(port: WirePort, rates: WireRates): Wire {
  let last = systemClock.now();
  let rxDue = 0;
  let txBudget = 0;
  let serial = 0;
  let closed = false;

  const deliverDue = (): void => {
    txBudget %= 1;
    for (; rxDue >= 1 && !closed; rxDue--) port.deliver(frames[serial++ % FLOWS]!);
  };
  const timer = setInterval(() => {
    const now = systemClock.now();
    const seconds = Math.min(now - last, MAX_TICK_MS) / 1000;
    last = now;
    if (rates.paused) return;
    rxDue += rates.arriving * seconds;
    txBudget += rates.leaving * seconds;
    port.resume();
    // Deliver new frames only after the device's TX queues have run, which is on the next turn.
    systemClock.defer(deliverDue);
  }, TICK_MS);

  return {
    carry() {
      if (txBudget < 1) return false;
      txBudget--;
      return true;
    },
    close() {
      closed = true;
      clearInterval(timer);
    },
  };
}
