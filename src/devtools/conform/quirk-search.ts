// Narrows a failure under many quirks to the quirks that cause it, in few boots.
import type { Quirk } from '../../model/quirks.js';

/**
 * Returns the groups of `failing` that fail and cannot be split: each is one quirk, or several whose
 * halves both pass. Every other quirk has passed a boot. Each of `suspects` is tried alone first.
 */
export async function narrowQuirks(
  failing: readonly Quirk[],
  suspects: readonly Quirk[],
  fails: (quirks: readonly Quirk[]) => Promise<boolean>,
): Promise<(readonly Quirk[])[]> {
  if (failing.length === 1) return [failing];
  const suspect = suspects.find((each) => failing.includes(each));
  const first = suspect ? [suspect] : failing.slice(0, failing.length >> 1);
  const found: (readonly Quirk[])[] = [];
  for (const part of [first, failing.filter((each) => !first.includes(each))])
    if (await fails(part)) found.push(...(await narrowQuirks(part, suspects, fails)));
  return found.length > 0 ? found : [failing];
}
