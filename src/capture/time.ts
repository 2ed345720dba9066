import { environment } from '../util/environment.js';

/** Returns the current time since 1970, in the form of a capture's timestamps. */
export function timeNow(): { seconds: number; nanoseconds: number } {
  const now = environment().timeOfDay();
  return { seconds: Math.floor(now / 1000), nanoseconds: Math.floor((now % 1000) * 1e6) };
}
