import { environment } from '../util/environment.js';

/** The time of day, as a capture holds it. */
export function timeNow(): { seconds: number; nanoseconds: number } {
  const now = environment().timeOfDay();
  return { seconds: Math.floor(now / 1000), nanoseconds: Math.floor((now % 1000) * 1e6) };
}
