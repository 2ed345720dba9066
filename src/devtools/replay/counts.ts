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
  return {
    snapped: a.snapped + (b.snapped ?? 0) * times,
    foreignLink: a.foreignLink + (b.foreignLink ?? 0) * times,
    tooShort: a.tooShort + (b.tooShort ?? 0) * times,
    tooLong: a.tooLong + (b.tooLong ?? 0) * times,
    filtered: a.filtered + (b.filtered ?? 0) * times,
  };
}

export function totalCount(counts: Readonly<Record<string, number>>): number {
  return Object.values(counts).reduce((sum, frames) => sum + frames, 0);
}
