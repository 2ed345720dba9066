import { systemClock } from '../../../util/clock.js';
import { wireFrameOf, type Wire, type WirePort } from '../../../model/wire.js';
import { buildUdp } from '../../../packet/builders.js';

/** In frames a second. The wire reads them at each tick, so they may be changed at any time. */
export interface Rates {
  arriving: number;
  leaving: number;
  paused: boolean;
}

const TICK_MS = 20;
/** A tab in the background gets few ticks, and must not make up for them in one flood. */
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
 * A wire with a speed each way. At each tick it takes frames from the device, and then brings new
 * ones, so between ticks there are always some in flight for a reset to catch.
 */
export function pacedWire(port: WirePort, rates: Rates): Wire {
  let last = systemClock.now();
  let due = 0;
  let room = 0;
  let serial = 0;
  let closed = false;

  const arrive = (): void => {
    room %= 1;
    for (; due >= 1 && !closed; due--) port.deliver(frames[serial++ % FLOWS]!);
  };
  const timer = setInterval(() => {
    const now = systemClock.now();
    const seconds = Math.min(now - last, MAX_TICK_MS) / 1000;
    last = now;
    if (rates.paused) return;
    due += rates.arriving * seconds;
    room += rates.leaving * seconds;
    port.resume();
    // The device's TX queues run on the next turn.
    systemClock.defer(arrive);
  }, TICK_MS);

  return {
    carry() {
      if (room < 1) return false;
      room--;
      return true;
    },
    close() {
      closed = true;
      clearInterval(timer);
    },
  };
}
