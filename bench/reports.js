// All that is not a rate beside a peer's. Each report returns its lines.
import { percentile } from './support/sampling.js';
import { measure, verdict } from './support/run.js';

const percent = (share) => `${(100 * share).toFixed(1)}%`;

/** Turn about, and the median of three, since the machine's speed drifts by more than 20%. */
function compareCosts(title, subjects) {
  const rounds = [0, 1, 2].map(() =>
    Object.values(subjects).map((subject) => 1e9 / measure('measures/rate', subject).pps),
  );
  const costs = rounds[0].map((_, at) =>
    percentile(
      rounds.map((round) => round[at]),
      0.5,
    ),
  );
  const growth = Math.max(...costs) / Math.min(...costs) - 1;
  const each = Object.keys(subjects).map((name, at) => `${costs[at].toFixed(0)} ns with ${name}`);
  return `${title}: ${each.join(', ')}. ${percent(growth)} apart, for 20%: ${verdict(growth <= 0.2)}`;
}

export const reports = {
  latency() {
    const size = 64;
    const [dgram, polled, interrupted] = [
      measure('peers/dgram', { size }),
      measure('measures/latency', { size, poll: true }),
      measure('measures/latency', { size, poll: false }),
    ];
    const show = ({ p50, p99, p999 }) =>
      `${[p50, p99, p999].map((time) => time.toFixed(1)).join(', ')} µs`;
    return [
      `Round trip at p50, p99, p99.9: node:dgram ${show(dgram)}`,
      `  with interrupts ${show(interrupted)}`,
      `  polled ${show(polled)}. Below node:dgram at p99: ${verdict(polled.p99 < dgram.p99)}`,
    ];
  },

  idle() {
    const { share } = measure('measures/idle');
    return [`Idle CPU with interrupts: ${percent(share)}, for 1%: ${verdict(share < 0.01)}`];
  },

  delay: () =>
    ['rx', 'tx', 'packets'].map((name) => {
      const { p99 } = measure('measures/loop-delay', { case: name, size: 64 });
      return `Event-loop delay at p99, saturated by ${name}: ${p99.toFixed(1)} ms, for 5: ${verdict(p99 < 5)}`;
    }),

  reset: () =>
    ['dqo-rda', 'gqi-qpl'].map((format) => {
      const { first, median, max } = measure('measures/reset', { format });
      return `Reset to first packet, ${format}, four queues: median ${median.toFixed(1)} ms (first ${first.toFixed(1)}, slowest ${max.toFixed(1)}), for 5 and 20: ${verdict(median < 5)} and ${verdict(first < 20)}`;
    }),

  memory() {
    const tenths = measure('measures/long-run');
    const [first, last] = [tenths[0], tenths.at(-1)];
    const peak = Math.max(...tenths.map(({ megabytes }) => megabytes));
    return [
      `Resident memory, four queue pairs: ${first.megabytes.toFixed(0)} MB after 10 million packets, ${last.megabytes.toFixed(0)} after 100, ${peak.toFixed(0)} at most, for 150: ${verdict(peak < 150)}`,
      `Ten times the packets took ${(last.seconds / first.seconds).toFixed(1)} times as long`,
    ];
  },

  scaling() {
    const queues = (count) => ({ case: 'rx', size: 64, queues: count, flows: count });
    const ring = (ringSize) => ({ case: 'rx', size: 64, ringSize });
    return [
      compareCosts('A UDP packet, end to end', { '1 queue': queues(1), '16 queues': queues(16) }),
      compareCosts('A packet, end to end', {
        '256 entries': ring(256),
        '4096 entries': ring(4096),
      }),
    ];
  },

  workers() {
    const run = (subject) => measure('measures/workers', subject);
    /** Medians of paired ratios, since the machine's speed drifts. */
    const ratios = (over, under) => {
      const pairs = Array.from({ length: 7 }, () => [run(over), run(under)]);
      const median = (field) =>
        percentile(
          pairs.map(([a, b]) => a[field] / b[field]),
          0.5,
        );
      return { rate: median('pps'), cost: median('ns') };
    };
    const speedUp = ratios({ workers: 2, workUs: 20 }, { workers: 1, workUs: 20 }).rate;
    return [
      `With 20 µs of work a packet, two workers move ${speedUp.toFixed(2)} times what one does, for 1.7: ${verdict(speedUp >= 1.7)}`,
      ...['dqo-rda', 'gqi-qpl'].map((format) => {
        const { rate, cost } = ratios({ format, workers: 1 }, { format, workers: 0 });
        return `A packet takes ${cost.toFixed(2)} times the CPU on a worker that it takes on the main thread, ${format}, for 1.1: ${verdict(cost <= 1.1)}. The rate is ${rate.toFixed(2)} times`;
      }),
    ];
  },

  page() {
    const { low, median, high } = measure('measures/page');
    return [
      `The page costs driver-rx ${percent(median)} (quartiles ${percent(low)} and ${percent(high)}), for 5%: ${verdict(median < 0.05)}`,
    ];
  },
};
