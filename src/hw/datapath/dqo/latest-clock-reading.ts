import type { Clock } from '../../../util/clock.js';

/** A 32-bit nanosecond timestamp is unambiguous only within 2147 ms of a full clock reading. */
const MAX_READING_AGE_MS = 2000;

/**
 * Readings of the NIC's clock, which extend one RX ring's 32-bit timestamps to 64 bits. A reading
 * is no use for a packet far from it in time, as after failed clock reads or a long wait in the
 * ring.
 */
export class LatestClockReading {
  readonly #clock: Clock;
  #latest: bigint | undefined;
  /** When each recent reading was requested, and the first completion surely written after that. */
  #recentRequests: { readonly at: number; readonly first: number }[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(reading: bigint, askedAt: number, first: number): void {
    // An unchanged reading means that the NIC's clock has stopped, so it cannot date packets.
    if (reading === this.#latest) return;
    this.#latest = reading;
    this.#recentRequests = this.#recentRequests.filter(
      ({ at }) => askedAt - at < MAX_READING_AGE_MS,
    );
    this.#recentRequests.push({ at: askedAt, first });
  }

  /** Returns the reading that is valid for completion number `next` and all later ones, if any. */
  readingFor(next: number): bigint | undefined {
    if (this.#latest === undefined) return undefined;
    const now = this.#clock.now();
    const isRecent = this.#recentRequests.some(
      ({ at, first }) => first <= next && now - at < MAX_READING_AGE_MS,
    );
    return isRecent ? this.#latest : undefined;
  }
}
