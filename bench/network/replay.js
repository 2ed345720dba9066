// One file of small packets: through the model's loopback, and by tcpreplay into a veth pair.
import { onEarlier } from '../support/cannot-run.js';
import { contest } from '../support/contest.js';
import { addQuietVeth, gvnicOf, run, tcpreplay, writeCapture } from './tools.js';

const PACKETS = 2e6;
const PAIRS = 3;

export default async function replay({ format, size, earlier }) {
  addQuietVeth();
  const file = await writeCapture(PACKETS, size, 1);
  const replayWith = (gvnic) => async () => {
    const args = ['replay', file, '--format', format, '--json'];
    const { received, detail } = JSON.parse(await run([...gvnic, ...args]));
    if (received !== PACKETS) throw new Error(`Only ${received} packets came back.`);
    if (detail.packetsPerSecond === undefined) throw new Error('Its summary has no rate.');
    return detail.packetsPerSecond;
  };
  const theirs = earlier
    ? onEarlier(earlier, replayWith(gvnicOf(earlier)))
    : async () => (await tcpreplay(file, ['--topspeed'])).pps;
  return {
    ...(await contest(replayWith(gvnicOf()), theirs, PAIRS)),
    remark: 'Each by its own summary',
  };
}
