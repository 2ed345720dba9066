import { describe, expect, it, vi } from 'vitest';
import { takeRounds } from '../../../bench/support/contest.js';
import { probeRoundTrip } from '../../../bench/support/distance.js';
import { summarize } from '../../../bench/support/rounds.js';

vi.mock('../../../bench/support/distance.js', () => ({ probeRoundTrip: vi.fn() }));

const [NEAR, FAR] = [110, 450];
const near = (...results) => ({ results, roundTripsNs: [NEAR, NEAR, NEAR] });
const far = (...results) => ({ results, roundTripsNs: [FAR, FAR, FAR] });
const moved = (...results) => ({ results, roundTripsNs: [NEAR, FAR, NEAR] });

describe('the figures of a contest', () => {
  it('come from the most common state of the cores alone', () => {
    const summary = summarize([near(90, 10), far(10, 20), moved(70, 1), far(30, 20)]);
    expect(summary).toMatchObject({ cores: 'far', rounds: 2, pps: 20, peerPps: 20, ratio: 1 });
    expect(summary).toMatchObject({ low: 0.5, high: 1.5, otherCores: null });
    expect(summary.turns.map(({ cores }) => cores)).toEqual(['near', 'far', 'mixed', 'far']);
  });

  it('include the other state, if it has three rounds', () => {
    const summary = summarize([...Array(3).fill(far(1, 4)), ...Array(4).fill(near(6, 3))]);
    expect(summary).toMatchObject({ cores: 'near', ratio: 2 });
    expect(summary.otherCores).toMatchObject({ cores: 'far', rounds: 3, ratio: 0.25 });
  });

  it('have the median of the paired ratios, not the ratio of the medians', () => {
    expect(summarize([near(1, 2), near(2, 4), near(9, 1)]).ratio).toBe(0.5);
  });

  it('say so if the cores moved in every round, or could not be probed', () => {
    expect(summarize([moved(4, 2)])).toMatchObject({ cores: 'mixed', ratio: 2 });
    const unprobed = { results: [4, 2], roundTripsNs: [null, null, null] };
    expect(summarize([unprobed])).toMatchObject({ cores: null, ratio: 2 });
  });

  it('have no ratio without a peer', () => {
    expect(summarize([near(5)])).toMatchObject({ pps: 5, peerPps: null, ratio: null });
  });
});

describe('taking rounds', () => {
  /** Takes three rounds or more of two sides. The probes repeat their last answer. */
  function takeWith(probes) {
    probeRoundTrip.mockImplementation(() => (probes.length > 1 ? probes.shift() : probes[0]));
    let turn = 0;
    return takeRounds([() => ++turn, () => -++turn], 3);
  }

  it('alternates the sides, and probes around each turn', async () => {
    expect(await takeWith([NEAR])).toEqual([near(1, -2), near(3, -4), near(5, -6)]);
  });

  it('goes on until one state has most of the rounds that were asked for', async () => {
    const rounds = await takeWith([NEAR, NEAR, NEAR, NEAR, FAR]);
    expect(rounds).toHaveLength(4);
    expect(summarize(rounds)).toMatchObject({ cores: 'far', rounds: 2 });
  });

  it('gives up at twice the rounds if the cores keep moving', async () => {
    const probes = Array.from({ length: 40 }, (_, at) => (at % 2 ? FAR : NEAR));
    expect(await takeWith(probes)).toHaveLength(6);
  });
});
