/** The time of day, as a capture holds it. */
export function timeNow(): { seconds: number; nanoseconds: number } {
  const now = performance.timeOrigin + performance.now();
  return { seconds: Math.floor(now / 1000), nanoseconds: Math.floor((now % 1000) * 1e6) };
}
