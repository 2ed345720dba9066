import type { Clock } from '../../../util/clock.js';

/** 32 bits of nanoseconds place a packet within 2147 ms of a reading, either way. */
const REACH_MS = 2000;

/**
 * Readings of the NIC's clock, for one RX ring. One completes a packet's timestamp only if the two
 * are close in time, which they are not once reads have failed, or the packet has lain in the ring.
 */
export class ClockReadings {
  readonly #clock: Clock;
  #latest: bigint | undefined;
  /** For each recent reading: when it was asked for, and the first completion surely made since. */
  #marks: { readonly at: number; readonly first: number }[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(reading: bigint, askedAt: number, first: number): void {
    // A clock that stands still says nothing of the time.
    if (reading === this.#latest) return;
    this.#latest = reading;
    this.#marks = this.#marks.filter(({ at }) => askedAt - at < REACH_MS);
    this.#marks.push({ at: askedAt, first });
  }

  /** The reading for completions from the one numbered `next` up to the newest, if there is one. */
  for(next: number): bigint | undefined {
    if (this.#latest === undefined) return undefined;
    const now = this.#clock.now();
    const inReach = this.#marks.some(({ at, first }) => first <= next && now - at < REACH_MS);
    return inReach ? this.#latest : undefined;
  }
}
