// Every wait of the selftest goes through here, so that none is without an end.
import type { Clock } from '../../util/clock.js';

/** The driver gives a teardown 2 s and a reset 10 s, so this is only a backstop. */
export const CLOSE_MS = 15_000;
const POLL_MS = 5;

export class Overdue extends Error {}

/** Stops waiting after `ms`. The work itself goes on, until its NIC is closed. */
export function within<T>(clock: Clock, ms: number, what: string, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const limit = Math.max(0, Math.round(ms));
    const timer = clock.setTimeout(() => reject(new Overdue(`${what} in ${limit} ms`)), limit);
    void work.then(resolve, reject).finally(() => clock.clearTimeout(timer));
  });
}

/** An open that is late is aborted, and then has the time of a close to reset the device. */
export async function openWithin<T>(
  clock: Clock,
  ms: number,
  open: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const abort = new AbortController();
  const opening = open(abort.signal);
  try {
    return await within(clock, ms, 'the device did not start', opening);
  } catch (error) {
    abort.abort();
    await within(clock, CLOSE_MS, 'no reset', opening).catch(() => {});
    throw error;
  }
}

export function pause(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.setTimeout(resolve, ms));
}

/** Returns whether `holds` came true within `ms`. */
export async function comesTrue(clock: Clock, ms: number, holds: () => boolean): Promise<boolean> {
  const end = clock.now() + ms;
  while (!holds() && clock.now() < end) await pause(clock, POLL_MS);
  // After a stall of this process, timers run before the interrupts that came meanwhile.
  if (!holds()) await pause(clock, POLL_MS);
  return holds();
}
