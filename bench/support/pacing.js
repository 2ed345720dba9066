// Times the driver alone: when the model falls behind, the driver waits for it off the clock.
// bench/dpdk/traffic.c follows the same rules. Change the two files together.
import { CARRIED, OFFERED } from './wire.js';

export const STEP = 128;
/** A sender lets the model empty the TX ring after each this many packets. */
const TX_WINDOW = 512;
/** This is seconds of spinning. A deadline would also count the time that the process is stopped. */
const MOST_SPINS = 2 ** 29;

function waitUntil(meter, isReady) {
  const start = performance.now();
  for (let spins = 0; !isReady(); spins++)
    if (spins === MOST_SPINS) throw new Error('The model is stuck.');
  meter.waitedMs += performance.now() - start;
}

const unsent = (progress, meter) => (meter.packets - Atomics.load(progress, CARRIED)) | 0;

/** Keeps packets waiting in the RX ring, so that the driver never runs out of work. */
export function keepRxAhead({ nic, progress }, meter) {
  const unread = () => (Atomics.load(progress, OFFERED) - meter.packets) | 0;
  // The burst in hand, and a part of one, are not yet posted again.
  const full = nic.info.rxRingSize - 2 * STEP;
  const isFull = () => unread() >= full;
  return () => unread() < 2 * STEP && waitUntil(meter, isFull);
}

/** Keeps a forwarder's TX ring nearly empty, so that each burst fits. */
export function keepTxShort({ progress }, meter) {
  const isShort = () => unsent(progress, meter) <= STEP;
  return () => isShort() || waitUntil(meter, isShort);
}

/** Keeps a sender from running out of credit. The function takes the last burst's packet count. */
export function keepTxWindow({ progress }, meter) {
  const isEmpty = () => unsent(progress, meter) === 0;
  return (count) => meter.packets % TX_WINDOW < count && waitUntil(meter, isEmpty);
}
