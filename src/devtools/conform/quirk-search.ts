// Narrows a failure under many quirks to the quirks that cause it, in few boots.
import type { Quirk } from '../../model/quirks.js';
import type { CheckName } from './cases.js';

/** The quirks that are likeliest to explain the failure of a check. */
export const SUSPECTS: Partial<Record<CheckName, readonly Quirk[]>> = {
  'silent-reset': ['reset-echoes', 'reset-zeroes-counters'],
};

/**
 * Returns the groups of `failing` that fail and cannot be split: each is one quirk, or several whose
 * parts all pass. Every other quirk has passed a boot. `suspects` only save boots: each is tried
 * alone and the rest together, where the search would otherwise go by halves.
 */
export async function narrowQuirks(
  failing: readonly Quirk[],
  suspects: readonly Quirk[],
  fails: (quirks: readonly Quirk[]) => Promise<boolean>,
): Promise<(readonly Quirk[])[]> {
  if (failing.length === 1) return [failing];
  const alone = failing.filter((each) => suspects.includes(each)).map((each) => [each]);
  const rest = failing.filter((each) => !suspects.includes(each));
  const half = failing.length >> 1;
  const parts = alone.length > 0 ? [...alone, rest] : [rest.slice(0, half), rest.slice(half)];
  const found: (readonly Quirk[])[] = [];
  for (const part of parts.filter(({ length }) => length > 0))
    if (await fails(part)) found.push(...(await narrowQuirks(part, [], fails)));
  return found.length > 0 ? found : [failing];
}
