// How far the gaps of a replay are from the capture's, by the kernel's timestamps on a veth pair.
// The ratio is tcpreplay's error over ours, so that more is better here too.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openCapture } from 'gvnic/capture';
import { onEarlier } from '../support/cannot-run.js';
import { contest } from '../support/contest.js';
import { percentile } from '../support/sampling.js';
import {
  addQuietVeth,
  folder,
  gvnicOf,
  run,
  start,
  tcpreplay,
  words,
  writeCapture,
} from './tools.js';

const PACKETS = 5000;
const GAP_US = 200;
const PAIRS = 5;
/** tcpdump is handed a block of packets that is not full only after a second. */
const FLUSH_MS = 1200;

/** The median, in nanoseconds. */
async function errorOf(send) {
  const seen = join(folder, 'seen.pcap');
  const flags = words('-i in0 -Z root --time-stamp-precision=nano -w');
  const tcpdump = await start(['tcpdump', ...flags, seen], 'listening');
  await send();
  await sleep(FLUSH_MS).then(tcpdump.stop);
  const errors = [];
  let last;
  for await (const frame of await openCapture(seen)) {
    const gap = last && (frame.seconds - last.seconds) * 1e9 + frame.nanoseconds - last.nanoseconds;
    if (last) errors.push(Math.abs(gap - GAP_US * 1000));
    last = frame;
  }
  if (errors.length !== PACKETS - 1) throw new Error(`Only ${errors.length} gaps were seen.`);
  return percentile(errors, 0.5);
}

export default async function gaps({ format, size, earlier }) {
  addQuietVeth();
  const file = await writeCapture(PACKETS, size, GAP_US);
  const flags = words(`--wire iface:out0 --original-timing --precise --format ${format}`);
  const precision = (send) => async () => 1e12 / (await errorOf(send));
  const replayWith = (gvnic) => () => run([...gvnic, 'replay', file, ...flags]);
  const result = await contest(
    precision(replayWith(gvnicOf())),
    precision(
      earlier ? onEarlier(earlier, replayWith(gvnicOf(earlier))) : () => tcpreplay(file, []),
    ),
    PAIRS,
  );
  const [ours, theirs] = [result.pps, result.peerPps].map((each) => (1e9 / each).toFixed(1));
  const rates = { pps: 1e6 / GAP_US, peerPps: 1e6 / GAP_US };
  const otherCores = result.otherCores && { ...result.otherCores, ...rates };
  return { ...result, ...rates, otherCores, remark: `Off by ${ours} and ${theirs} µs at p50` };
}
