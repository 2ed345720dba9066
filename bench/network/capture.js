// The highest rate at which a capture to a file loses nothing, from tcpreplay's top speed downwards.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onEarlier } from '../support/cannot-run.js';
import { contest } from '../support/contest.js';
import { addQuietVeth, folder, gvnicOf, start, tcpreplay, words, writeCapture } from './tools.js';

const PACKETS = 100_000;
/** Enough to overflow any buffer of either. */
const LOOPS = 15;
const PAIRS = 3;
const STEP = 0.75;
const SLOWEST = 20_000;
const FLUSH_MS = 1200;

export default async function capture({ format, size, earlier }) {
  addQuietVeth();
  const file = await writeCapture(PACKETS, size, 1);
  const out = join(folder, 'out.pcap');
  const losses = new Map();

  const lossless = (name, command, ready, written) => async () => {
    for (let pace = '--topspeed'; ;) {
      const capturer = await start([...command, '-i', 'in0', '-w', out], ready);
      const { packets, pps } = await tcpreplay(file, [pace, '--preload-pcap', `--loop=${LOOPS}`]);
      const output = await sleep(FLUSH_MS).then(capturer.stop);
      if (Number(written.exec(output)[1]) === packets) return pps;
      losses.set(name, (losses.get(name) ?? 0) + 1);
      if (pps * STEP < SLOWEST) return 0;
      pace = `--pps=${Math.round(pps * STEP)}`;
    }
  };
  const captureWith = (name, gvnic) =>
    lossless(
      name,
      [...gvnic, 'capture', '--format', format, '--json'],
      'Capturing',
      /"captured": ?(\d+)/,
    );
  const result = await contest(
    captureWith('gvnic', gvnicOf()),
    earlier
      ? onEarlier(earlier, captureWith(earlier.name, gvnicOf(earlier)))
      : lossless('tcpdump', words('tcpdump -Z root'), 'listening', /(\d+) packets captured/),
    PAIRS,
  );
  const lossy = [...losses].map(([name, runs]) => `${name} lost packets in ${runs} runs`);
  return { ...result, remark: lossy.join(', ') || "Neither lost any at the sender's top speed" };
}
