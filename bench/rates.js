// Each case beside its peer, or beside an earlier commit.
import { startDpdk } from './peers/dpdk.js';
import { asAbsent, onEarlier } from './support/cannot-run.js';
import { takeRoundsAfresh } from './support/contest.js';
import { startContestant } from './support/contestants.js';
import { measureInNamespace } from './support/namespace.js';
import { summarize } from './support/rounds.js';
import { describeRow, HEADING } from './table.js';

const COMMON = ['dqo-rda', 'gqi-qpl'];
const END_TO_END = {
  peer: 'dpdk-gve',
  sizes: [64, 1500],
  formats: [...COMMON, 'dqo-qpl', 'gqi-rda'],
  endToEnd: true,
};
const DRIVER_ALONE = { peer: 'dpdk-gve', sizes: [64, 1500], processes: 3 };
const BRIDGE = { peer: 'veth', sizes: [1500], tools: ['iperf3'] };
const CAPTURING = { formats: ['dqo-rda'], tools: ['tcpreplay', 'tcpdump'] };

/** A case with `tools` uses the kernel's network, and needs root. */
export const cases = {
  rx: END_TO_END,
  'rx-arrays': { peer: 'rx', sizes: [64, 1500] },
  tx: END_TO_END,
  'driver-rx': DRIVER_ALONE,
  'driver-tx': DRIVER_ALONE,
  forward: { ...DRIVER_ALONE, formats: [...COMMON, 'gqi-rda'] },
  rewrite: { peer: 'forward' },
  packets: { peer: 'node:dgram' },
  udp: { peer: 'node:dgram' },
  'udp-shared': { peer: 'udp', tools: [] },
  filter: { peer: 'driver-rx' },
  bridge: BRIDGE,
  'bridge-rx': BRIDGE,
  replay: { peer: 'tcpreplay', tools: ['tcpreplay'] },
  gaps: { ...CAPTURING, peer: 'tcpreplay' },
  capture: { ...CAPTURING, peer: 'tcpdump' },
};

const PROCESSES_AGAINST_COMMIT = 3;
const planFor = (processes = 1) => ({ processes, roundsEach: processes > 1 ? 5 : 7 });
const ours = (subject, bench) => () => startContestant('measures/rate', subject, bench);

async function compare(starters, processes) {
  const { rounds, heapBytes } = await takeRoundsAfresh(starters, planFor(processes));
  return { ...summarize(rounds), heapBytes };
}

async function againstDpdk(subject, { endToEnd, processes }) {
  const dpdk = await startDpdk(subject);
  if (dpdk.absent) return { ...(await compare([ours(subject)], processes)), remark: dpdk.absent };
  const peerSettings = [];
  // DPDK is compiled ahead of time, so it needs no fresh process. It is tuned again instead.
  const tuned = async () => {
    const contestant = await dpdk.tune();
    peerSettings.push(contestant.settings);
    return contestant;
  };
  const starters = [ours(subject), tuned];
  // End to end, our model is on a thread, as users have it, and DPDK's is polled. A third side, our
  // driver on a polled model, shows how much of the ratio is due to that.
  if (endToEnd) starters.push(ours({ ...subject, polled: true }));
  const figures = await compare(starters, processes).finally(dpdk.close);
  const result = { ...figures, peerVersion: dpdk.version, peerSettings };
  if (!endToEnd) return result;
  const { pps, ratio } = summarize(result.turns, ([, theirs, polled]) => [polled, theirs]);
  return { ...result, polled: { pps, ratio } };
}

function againstCommit(subject, earlier) {
  const starters = [ours(subject), onEarlier(earlier, ours(subject, earlier.bench))];
  return compare(starters, PROCESSES_AGAINST_COMMIT).catch(asAbsent);
}

function measureRow(subject, spec, earlier) {
  const { case: name, ...device } = subject;
  if (spec.tools) return measureInNamespace(`network/${name}`, { ...device, earlier }, spec.tools);
  if (earlier) return againstCommit(subject, earlier);
  if (spec.peer === 'dpdk-gve') return againstDpdk(subject, spec);
  const peer =
    spec.peer === 'node:dgram'
      ? () => startContestant('peers/dgram', device)
      : ours({ ...device, case: spec.peer });
  return compare([ours(subject), peer]);
}

/** Returns a case's rows, less those that `only.size` and `only.format` leave out. */
function subjectsOf(name, only) {
  const { sizes = [64], formats = COMMON } = cases[name];
  return sizes
    .flatMap((size) => formats.map((format) => ({ case: name, format, size })))
    .filter(({ size }) => size === (only.size ?? size))
    .filter(({ format }) => format === (only.format ?? format));
}

/** `earlier` comes from `prepareEarlier`, and takes the place of every peer. */
export async function measureRates(names, { earlier, ...only }, print) {
  print(HEADING);
  const rows = [];
  for (const name of names) {
    for (const subject of subjectsOf(name, only)) {
      const { absent, ...figures } = await measureRow(subject, cases[name], earlier);
      if (absent) {
        print(`${name.padEnd(11)}${absent}`);
        break;
      }
      // `target` is always null. It stays because released rows have it.
      rows.push({ ...subject, peer: earlier?.name ?? cases[name].peer, target: null, ...figures });
      print(describeRow(rows.at(-1)));
    }
  }
  return rows;
}
