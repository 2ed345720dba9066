// Each case beside its peer. A row meets its target when `ratio` is at least `target`.
import { startMemif } from './peers/memif.js';
import { contest, startContestant } from './support/contest.js';
import { measureInNamespace } from './support/namespace.js';
import { millions, verdict } from './support/run.js';

const COMMON = ['dqo-rda', 'gqi-qpl'];
const ALL = [...COMMON, 'dqo-qpl', 'gqi-rda'];
const BRIDGE = { peer: 'veth', sizes: [1500], tools: ['iperf3'] };

const peers = {
  memif: startMemif,
  'node:dgram': (subject) => startContestant('peers/dgram', subject),
  'driver-rx': (subject) => startContestant('measures/rate', { ...subject, case: 'driver-rx' }),
  forward: (subject) => startContestant('measures/rate', { ...subject, case: 'forward' }),
};

/** `targets` are by size, or else by format. Those with `tools` use the kernel's network, and need root. */
export const cases = {
  rx: { peer: 'memif', targets: { 64: 0.5, 1500: 1 }, sizes: [64, 1500], formats: ALL },
  tx: { peer: 'memif', targets: { 64: 0.5, 1500: 1 }, sizes: [64, 1500], formats: ALL },
  'driver-rx': { peer: 'memif', targets: { 'dqo-rda': 1.25, 'gqi-qpl': 1 } },
  forward: { peer: 'memif', targets: { 64: 0.75 }, formats: [...COMMON, 'gqi-rda'] },
  rewrite: { peer: 'forward', targets: { 64: 0.7 } },
  packets: { peer: 'node:dgram', targets: { 64: 40 } },
  udp: { peer: 'node:dgram', targets: { 64: 10 } },
  'udp-shared': { peer: 'udp', targets: { 64: 0.9 }, tools: [] },
  filter: { peer: 'driver-rx', targets: { 64: 0.6 } },
  // The targets in GQI-QPL are three times what a bridge without offloads reaches.
  bridge: { ...BRIDGE, targets: { 'dqo-rda': 0.35, 'gqi-qpl': 0.12 } },
  'bridge-rx': { ...BRIDGE, targets: { 'dqo-rda': 0.35, 'gqi-qpl': 0.1 } },
  replay: { peer: 'tcpreplay', targets: { 64: 6 }, tools: ['tcpreplay'] },
  gaps: {
    peer: 'tcpreplay',
    targets: { 64: 1 / 3 },
    formats: ['dqo-rda'],
    tools: ['tcpreplay', 'tcpdump'],
  },
  capture: {
    peer: 'tcpdump',
    targets: { 64: 0.5 },
    formats: ['dqo-rda'],
    tools: ['tcpreplay', 'tcpdump'],
  },
};

async function measureOnModel(name, peerName, subject) {
  const peer = await peers[peerName](subject);
  const ours = await startContestant('measures/rate', { case: name, ...subject });
  const result = await contest(ours.sample, peer.sample);
  const heapBytes = await ours.heapBytes();
  await ours.close();
  await peer.close?.();
  const extraNs = (1e9 / result.peerPps) * (1 / result.ratio - 1);
  const cost = name === 'rewrite' ? `${extraNs.toFixed(1)} ns more and ` : '';
  return { ...result, remark: peer.absent ?? `${cost}${heapBytes.toFixed(1)} B of heap a packet` };
}

function describe({ case: name, format, size, pps, peer, peerPps, ratio, target }, result) {
  const head = `${name.padEnd(11)}${format.padEnd(8)}${String(size).padStart(5)}${millions(pps).padStart(7)}`;
  if (ratio === null) return `${head}  ${result.remark}`;
  const [median, low, high] = [ratio, result.low, result.high].map((each) => each.toFixed(2));
  const judged = `${median} (${low} to ${high}) × ${peer}, for ${Number(target.toFixed(2))}: ${verdict(ratio >= target)}`;
  return `${head}${millions(peerPps).padStart(7)}  ${judged}. ${result.remark}`;
}

export async function measureRates(names, print) {
  print('case       format   size   Mpps   peer  median of paired ratios');
  const rows = [];
  for (const name of names) {
    const { peer, targets, sizes = [64], formats = COMMON, tools } = cases[name];
    for (const [size, format] of sizes.flatMap((each) => formats.map((one) => [each, one]))) {
      const result = tools
        ? measureInNamespace(`network/${name}`, { format, size }, tools)
        : await measureOnModel(name, peer, { format, size });
      if (result.absent) {
        print(`${name.padEnd(11)}${result.absent}`);
        break;
      }
      const { pps, peerPps, ratio } = result;
      const target = targets[size] ?? targets[format];
      rows.push({ case: name, format, size, pps, peer, peerPps, ratio, target });
      print(describe(rows.at(-1), result));
    }
  }
  return rows;
}
