// All that is not a rate beside a peer's. Each report returns its lines. `bench` is given to run the
// report on an earlier commit.
import { takeRounds, takeRoundsAfresh } from './support/contest.js';
import { startContestant } from './support/contestants.js';
import { summarize } from './support/rounds.js';
import { measure } from './support/run.js';

const FORMATS = ['dqo-rda', 'gqi-qpl'];
const WORKER_ROUNDS = 5;

const percent = (share) => `${(100 * share).toFixed(1)}%`;
const basisOf = ({ cores, rounds }) => `${rounds} rounds${cores ? `, cores ${cores}` : ''}`;
/** Returns a line for each state of the cores that has figures. */
const linesOf = (summary, describe) =>
  [summary, summary.otherCores]
    .filter((figures) => figures !== null)
    .map((figures) => `${describe(figures)} (${basisOf(figures)})`);

/** Compares what a packet costs in `rx` with two values of one option, on the same 16 flows. */
async function compareCosts(option, [small, large], bench) {
  const starters = [small, large].map(
    (value) => () =>
      startContestant('measures/rate', { case: 'rx', size: 64, [option]: value }, bench),
  );
  const { rounds } = await takeRoundsAfresh(starters, { processes: 3, roundsEach: 5 });
  return linesOf(summarize(rounds), ({ pps, peerPps, ratio }) => {
    const [first, second] = [pps, peerPps].map((rate) => (1e9 / rate).toFixed(0));
    return `A packet end to end, with ${option} ${small} and ${large}: ${first} and ${second} ns, or ${ratio.toFixed(2)} times`;
  });
}

export const reports = {
  latency(bench) {
    const size = 64;
    const [dgram, polled, interrupted] = [
      measure('peers/dgram', { size }, { bench }),
      measure('measures/latency', { size, poll: true }, { bench }),
      measure('measures/latency', { size, poll: false }, { bench }),
    ];
    const show = ({ p50, p99, p999 }) =>
      `${[p50, p99, p999].map((time) => time.toFixed(1)).join(', ')} µs`;
    return [
      `Round trip at p50, p99, p99.9: node:dgram ${show(dgram)}`,
      `  with interrupts ${show(interrupted)}`,
      `  polled ${show(polled)}`,
    ];
  },

  idle(bench) {
    const { share } = measure('measures/idle', {}, { bench });
    return [`Idle CPU with interrupts: ${percent(share)}`];
  },

  delay: (bench) =>
    ['rx', 'tx', 'packets'].map((name) => {
      const { p99 } = measure('measures/loop-delay', { case: name, size: 64 }, { bench });
      return `Event-loop delay at p99, saturated by ${name}: ${p99.toFixed(1)} ms`;
    }),

  reset: (bench) =>
    FORMATS.map((format) => {
      const { first, median, max } = measure('measures/reset', { format }, { bench });
      return `Reset to first packet, ${format}, four queues: median ${median.toFixed(1)} ms (first ${first.toFixed(1)}, slowest ${max.toFixed(1)})`;
    }),

  memory(bench) {
    const tenths = measure('measures/long-run', {}, { bench });
    const [first, last] = [tenths[0], tenths.at(-1)];
    const peak = Math.max(...tenths.map(({ megabytes }) => megabytes));
    return [
      `Resident memory, four queue pairs: ${first.megabytes.toFixed(0)} MB after 10 million packets, ${last.megabytes.toFixed(0)} after 100, ${peak.toFixed(0)} at most`,
      `Ten times the packets took ${(last.seconds / first.seconds).toFixed(1)} times as long`,
    ];
  },

  scaling: async (bench) => [
    ...(await compareCosts('queues', [1, 16], bench)),
    ...(await compareCosts('ringSize', [256, 4096], bench)),
  ],

  async workers(bench) {
    const compare = async (...subjects) => {
      const samplers = subjects.map((each) => () => measure('measures/workers', each, { bench }));
      const rounds = await takeRounds(samplers, WORKER_ROUNDS);
      return (field) => summarize(rounds, (results) => results.map((result) => result[field]));
    };
    const withWork = await compare({ workers: 2, workUs: 20 }, { workers: 1, workUs: 20 });
    const lines = linesOf(
      withWork('pps'),
      ({ ratio }) =>
        `With 20 µs of work a packet, two workers move ${ratio.toFixed(2)} times what one does`,
    );
    for (const format of FORMATS) {
      const summaryOf = await compare({ format, workers: 1 }, { format, workers: 0 });
      const [cost, rate] = [summaryOf('ns'), summaryOf('pps')];
      lines.push(
        `A packet takes ${cost.ratio.toFixed(2)} times the CPU on a worker that it takes on the main thread, ${format}. The rate is ${rate.ratio.toFixed(2)} times (${basisOf(rate)})`,
      );
    }
    return lines;
  },

  page(bench) {
    const { low, median, high } = measure('measures/page', {}, { bench });
    return [
      `The page costs driver-rx ${percent(median)} (quartiles ${percent(low)} and ${percent(high)})`,
    ];
  },
};
