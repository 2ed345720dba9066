// Holds what came out against what went in: each frame once at most, and in order within its lane.

export interface Laned {
  readonly print: string;
  /** Known on the side that went in, or else on the side that came out. */
  readonly lane?: string | undefined;
}

export type Verdict = 'matched' | 'out of order' | 'repeated' | 'unknown';

export interface Matching {
  /** For each that came out. */
  readonly verdicts: Verdict[];
  /** The places of those that went in, and never came out. */
  readonly missing: number[];
}

export function match(wentIn: readonly Laned[], cameOut: readonly Laned[]): Matching {
  const unmatched = placesOf(wentIn.map(({ print }) => print));
  const inSeveralLanes = printsInSeveralLanes([...wentIn, ...cameOut]);
  const lastInLane = new Map<string | undefined, number>();
  for (const places of unmatched.values()) places.reverse();

  const verdicts = cameOut.map(({ print, lane }): Verdict => {
    const places = unmatched.get(print);
    if (places === undefined) return 'unknown';
    if (places.length === 0) return 'repeated';
    // Frames that are alike cannot be told apart, so across lanes they have no order to judge.
    if (inSeveralLanes.has(print)) return (places.pop(), 'matched');
    const itsLane = lane ?? wentIn[places[0]!]!.lane;
    const last = lastInLane.get(itsLane) ?? -1;
    const next = places.findLastIndex((place) => place > last);
    if (next < 0) return (places.pop(), 'out of order');
    lastInLane.set(itsLane, places.splice(next, 1)[0]!);
    return 'matched';
  });
  return { verdicts, missing: [...unmatched.values()].flat().toSorted((a, b) => a - b) };
}

export function placesOf(prints: readonly string[]): Map<string, number[]> {
  const places = new Map<string, number[]>();
  for (const [place, print] of prints.entries()) {
    if (places.get(print)?.push(place) === undefined) places.set(print, [place]);
  }
  return places;
}

function printsInSeveralLanes(frames: readonly Laned[]): Set<string> {
  const firstLane = new Map<string, string>();
  const several = new Set<string>();
  for (const { print, lane } of frames) {
    if (lane === undefined) continue;
    const first = firstLane.get(print);
    if (first === undefined) firstLane.set(print, lane);
    else if (first !== lane) several.add(print);
  }
  return several;
}
