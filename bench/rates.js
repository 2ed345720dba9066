// Packets a second, each case beside its peer.
import { measure, millions, verdict } from './support/run.js';

const COMMON = ['dqo-rda', 'gqi-qpl'];
/** The other two formats are held to their sibling's rate, and not to the peer's. */
const SIBLING = { 'dqo-qpl': 'dqo-rda', 'gqi-rda': 'gqi-qpl' };
const ALL = [...COMMON, ...Object.keys(SIBLING)];
const SIBLING_SHARE = 0.75;

export const cases = {
  rx: { peer: 'memif', times: 0.5, sizes: [64, 1500], formats: ALL },
  tx: { peer: 'memif', times: 0.5, sizes: [64, 1500], formats: ALL },
  'driver-rx': { peer: 'memif', times: 1, sizes: [64], formats: COMMON },
  forward: { peer: 'memif', times: 0.5, sizes: [64], formats: [...COMMON, 'gqi-rda'] },
  packets: { peer: 'dgram', times: 30, sizes: [64], formats: COMMON },
  udp: { peer: 'dgram', times: 10, sizes: [64], formats: COMMON },
};

const line = (name, format, size, { pps, min, max }, rest = '') =>
  `${name.padEnd(11)}${format.padEnd(8)}${String(size).padStart(5)}${millions(pps).padStart(8)}  ${`${millions(min)} to ${millions(max)}`.padEnd(16)}${rest}`.trimEnd();

/** A peer is measured again before each case, since a shared machine's speed drifts. */
function measureGroup(name, size, print) {
  const { peer, times, formats: wanted } = cases[name];
  const theirs = measure(`peers/${peer}`, { size });
  print(theirs.absent ?? line(peer, '', size, theirs));
  const rows = [];
  for (const format of wanted) {
    const ours = measure('measures/rate', { case: name, format, size });
    const { pps } = ours;
    const peerPps = theirs.pps ?? null;
    const sibling = wanted === ALL && rows.find((row) => row.format === SIBLING[format]);
    const [against, base, least] = sibling
      ? [sibling.format, sibling.pps, SIBLING_SHARE]
      : [peer, peerPps, times];
    const judged = base
      ? `${(pps / base).toFixed(2)} × ${against}, for ${least}: ${verdict(pps >= least * base)}`
      : '';
    print(line(name, format, size, ours, `${ours.heapBytes.toFixed(1).padStart(6)}  ${judged}`));
    rows.push({
      case: name,
      format,
      size,
      pps,
      peer: peer === 'dgram' ? 'node:dgram' : peer,
      peerPps,
    });
  }
  return rows;
}

export function measureRates(names, print) {
  print('case       format   size    Mpps  spread          B/packet');
  return names.flatMap((name) =>
    cases[name].sizes.flatMap((size) => measureGroup(name, size, print)),
  );
}
