// Timeouts for the selftest. Every wait uses these functions, so the selftest cannot hang.
import type { Clock } from '../../util/clock.js';

/** Backstop for closing a NIC. The driver itself limits a teardown to 2 s and a reset to 10 s. */
export const CLOSE_MS = 15_000;
const POLL_MS = 5;

export class DeadlineError extends Error {}

/** Rejects after `ms`. The work is not cancelled, and goes on until its NIC is closed. */
export function withDeadline<T>(
  clock: Clock,
  ms: number,
  what: string,
  work: Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const limit = Math.max(0, Math.round(ms));
    const timer = clock.setTimeout(
      () => reject(new DeadlineError(`${what} in ${limit} ms`)),
      limit,
    );
    void work.then(resolve, reject).finally(() => clock.clearTimeout(timer));
  });
}

/** Aborts an open that takes over `ms`, then gives it `CLOSE_MS` to reset the device. */
export async function openWithDeadline<T>(
  clock: Clock,
  ms: number,
  open: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const abort = new AbortController();
  const opening = open(abort.signal);
  try {
    return await withDeadline(clock, ms, 'the device did not start', opening);
  } catch (error) {
    abort.abort();
    await withDeadline(clock, CLOSE_MS, 'no reset', opening).catch(() => {});
    throw error;
  }
}

export function pause(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.setTimeout(resolve, ms));
}

/** Polls the condition `holds`, and returns whether it became true within `ms`. */
export async function pollUntil(clock: Clock, ms: number, holds: () => boolean): Promise<boolean> {
  const end = clock.now() + ms;
  while (!holds() && clock.now() < end) await pause(clock, POLL_MS);
  // Poll once more: if this process stalled, timers run before the interrupts that are pending.
  if (!holds()) await pause(clock, POLL_MS);
  return holds();
}
