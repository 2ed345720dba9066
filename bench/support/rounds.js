// Turns a contest's rounds into figures. In a round, each side has one turn. A round is
// `{ results, roundTripsNs }`: each side's result, and the probes before, between and after the turns.
import { median } from './sampling.js';

/** Cores that share a cache answer in about 100 ns, and other cores in 400 ns or more. */
const FAR_NS = 250;
/** A state that is not the most common one is reported too, if it has this many rounds. */
const FEWEST_ROUNDS = 3;

/** Returns `near` or `far`, `mixed` if the cores moved during the round, or null with no probe. */
export function stateOf({ roundTripsNs }) {
  if (roundTripsNs.includes(null)) return null;
  if (roundTripsNs.every((ns) => ns < FAR_NS)) return 'near';
  return roundTripsNs.every((ns) => ns >= FAR_NS) ? 'far' : 'mixed';
}

/** Returns `[state, rounds]` for each steady state that occurred, the most common first. */
export function byState(rounds) {
  return ['near', 'far', null]
    .map((state) => [state, rounds.filter((round) => stateOf(round) === state)])
    .filter(([, group]) => group.length > 0)
    .sort(([, a], [, b]) => b.length - a.length);
}

function figuresOf([cores, rounds], pairOf) {
  const pairs = rounds.map(({ results }) => pairOf(results));
  const own = { cores, rounds: rounds.length, pps: Math.round(median(pairs.map(([a]) => a))) };
  if (pairs[0][1] === undefined)
    return { ...own, peerPps: null, ratio: null, low: null, high: null };
  const ratios = pairs.map(([ours, theirs]) => ours / theirs);
  return {
    ...own,
    peerPps: Math.round(median(pairs.map(([, theirs]) => theirs))),
    ratio: median(ratios),
    low: Math.min(...ratios),
    high: Math.max(...ratios),
  };
}

/**
 * Returns the figures of the most common state, with those of the other state in `otherCores`.
 * Rounds in which the cores moved count only if there are no others, and `cores` then says `mixed`.
 * `pairOf` picks our rate and the peer's from a round's results.
 */
export function summarize(rounds, pairOf = (results) => results) {
  const [first = ['mixed', rounds], second] = byState(rounds);
  const otherCores = second?.[1].length >= FEWEST_ROUNDS ? figuresOf(second, pairOf) : null;
  const turns = rounds.map((round) => ({ cores: stateOf(round), ...round }));
  return { ...figuresOf(first, pairOf), otherCores, turns };
}
