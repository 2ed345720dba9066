// A shared machine's speed drifts by more than most differences. So a case and its peer both stay
// loaded and warm, and take turns on the same cores. Whichever is not being sampled is stopped.
import { probeRoundTrip } from './distance.js';
import { byState, summarize } from './rounds.js';

/**
 * Calls each sampler in turn, `count` times over, and probes the cores around each call. If the
 * cores keep moving, it goes on until one state has over half that many rounds, for at most as
 * many rounds again. rounds.js describes what it returns.
 */
export async function takeRounds(samplers, count) {
  const rounds = [];
  const isEnough = () => rounds.length >= count && byState(rounds)[0]?.[1].length > count / 2;
  while (!isEnough() && rounds.length < 2 * count) {
    const round = { results: [], roundTripsNs: [await probeRoundTrip()] };
    for (const sample of samplers) {
      round.results.push(await sample());
      round.roundTripsNs.push(await probeRoundTrip());
    }
    rounds.push(round);
  }
  return rounds;
}

/** Each sampler returns a rate. */
export async function contest(sampleOurs, sampleTheirs, count) {
  return summarize(await takeRounds([sampleOurs, sampleTheirs], count));
}

/**
 * Like `takeRounds`, for contestants that are started afresh `processes` times, since V8 compiles
 * the same code better in some processes than in others. Also returns the first one's `heapBytes`.
 */
export async function takeRoundsAfresh(starters, { processes, roundsEach }) {
  const rounds = [];
  let heapBytes;
  for (let run = 0; run < processes; run++) {
    const contestants = [];
    try {
      for (const start of starters) contestants.push(await start());
      const samplers = contestants.map(({ sample }) => sample);
      rounds.push(...(await takeRounds(samplers, roundsEach)).map((each) => ({ run, ...each })));
      heapBytes ??= await contestants[0].heapBytes();
    } finally {
      for (const { close } of contestants) await close();
    }
  }
  return { rounds, heapBytes };
}
