// Compares output frames with input frames, to find duplicates, reordering, corruption and loss.

export interface MatchItem {
  readonly hash: string;
  /** Frames of one group must stay in order. Set this on the inputs or on the outputs. */
  readonly group?: string | undefined;
}

export type MatchVerdict = 'matched' | 'out of order' | 'repeated' | 'unknown';

export interface MatchResult {
  /** The result for each output frame. */
  readonly verdicts: MatchVerdict[];
  /** The indexes of the input frames that never came out. */
  readonly missing: number[];
}

export function matchFrames(
  inputs: readonly MatchItem[],
  outputs: readonly MatchItem[],
): MatchResult {
  const unmatched = indexesByHash(inputs.map(({ hash }) => hash));
  const inSeveralGroups = hashesInSeveralGroups([...inputs, ...outputs]);
  const lastInGroup = new Map<string | undefined, number>();
  for (const indexes of unmatched.values()) indexes.reverse();

  const verdicts = outputs.map(({ hash, group }): MatchVerdict => {
    const indexes = unmatched.get(hash);
    if (indexes === undefined) return 'unknown';
    if (indexes.length === 0) return 'repeated';
    // Identical frames in different groups cannot be told apart, so their order is not checked.
    if (inSeveralGroups.has(hash)) return (indexes.pop(), 'matched');
    const frameGroup = group ?? inputs[indexes[0]!]!.group;
    const last = lastInGroup.get(frameGroup) ?? -1;
    const next = indexes.findLastIndex((index) => index > last);
    if (next < 0) return (indexes.pop(), 'out of order');
    lastInGroup.set(frameGroup, indexes.splice(next, 1)[0]!);
    return 'matched';
  });
  return { verdicts, missing: [...unmatched.values()].flat().toSorted((a, b) => a - b) };
}

export function indexesByHash(hashes: readonly string[]): Map<string, number[]> {
  const indexes = new Map<string, number[]>();
  for (const [index, hash] of hashes.entries()) {
    if (indexes.get(hash)?.push(index) === undefined) indexes.set(hash, [index]);
  }
  return indexes;
}

function hashesInSeveralGroups(frames: readonly MatchItem[]): Set<string> {
  const firstGroup = new Map<string, string>();
  const several = new Set<string>();
  for (const { hash, group } of frames) {
    if (group === undefined) continue;
    const first = firstGroup.get(hash);
    if (first === undefined) firstGroup.set(hash, group);
    else if (first !== group) several.add(hash);
  }
  return several;
}
