// Converts pcapng's 64-bit timestamps. A double cannot hold nanoseconds since 1970 exactly.
import type { CaptureRecord } from './record.js';

/** Ticks a second: a number if a tick is a whole number of nanoseconds, and otherwise a BigInt. */
export type TickRate = number | bigint;

type Time = Pick<CaptureRecord, 'seconds' | 'nanoseconds'>;

/** Reads an interface's `if_tsresol` option: a power of 10, or of 2 if its top bit is set. */
export function tickRateOf(resolution: number): TickRate {
  const rate = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f);
  return 1_000_000_000n % rate === 0n ? Number(rate) : rate;
}

/** Stores in `time` the timestamp whose 32-bit halves are `high` and `low`. */
export function splitTicks(high: number, low: number, rate: TickRate, time: Time): void {
  if (typeof rate === 'bigint') {
    const ticks = (BigInt(high) << 32n) | BigInt(low);
    time.seconds = Number(ticks / rate);
    time.nanoseconds = Number(((ticks % rate) * 1_000_000_000n) / rate);
    return;
  }
  // BigInts are slow, so this is long division in two steps, whose values all stay below 2 ** 48.
  const upper = high * 2 ** 16 + (low >>> 16);
  const upperSeconds = Math.floor(upper / rate);
  const lower = (upper - upperSeconds * rate) * 2 ** 16 + (low & 0xffff);
  const lowerSeconds = Math.floor(lower / rate);
  time.seconds = upperSeconds * 2 ** 16 + lowerSeconds;
  time.nanoseconds = (lower - lowerSeconds * rate) * (1e9 / rate);
}
