import type { CaptureSkips } from '../../capture/reader.js';

/** Packets that were read and not sent, by reason. */
export interface Skips extends CaptureSkips {
  tooLong: number;
  /** Packets that --filter rejected. */
  filtered: number;
}

export const NO_SKIPS: Readonly<Skips> = {
  snapped: 0,
  foreignLink: 0,
  tooShort: 0,
  tooLong: 0,
  filtered: 0,
};

/** Returns `a + b * times`, field by field. */
export function addSkips(a: Readonly<Skips>, b: Readonly<Partial<Skips>>, times = 1): Skips {
  const sum = { ...a };
  for (const reason of Object.keys(sum) as (keyof Skips)[]) sum[reason] += (b[reason] ?? 0) * times;
  return sum;
}
