/** Adds each number in `more` to the same field of `totals`, also in nested objects. */
export function addCounters<T extends object>(totals: T, more: T): T {
  for (const name of Object.keys(totals) as (keyof T)[]) {
    const total = totals[name];
    if (typeof total === 'number') (totals[name] as number) += more[name] as number;
    else addCounters(total as object, more[name] as object);
  }
  return totals;
}

/** The field-by-field sum of one or more sets of counters, as a new plain object. */
export function sumCounters<T extends object>([first, ...others]: readonly T[]): T {
  return others.reduce((sum, part) => addCounters(sum, part), structuredClone(first!));
}

/** Adds up counts by reason, such as those of dropped packets. */
export function totalCount(counts: object): number {
  return (Object.values(counts) as number[]).reduce((sum, count) => sum + count, 0);
}
