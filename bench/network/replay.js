// One file of small packets: through the model's loopback, and by tcpreplay into a veth pair.
import { contest } from '../support/contest.js';
import { addQuietVeth, GVNIC, run, tcpreplay, writeCapture } from './tools.js';

const PACKETS = 2e6;
const PAIRS = 3;

export default async function replay({ format, size }) {
  addQuietVeth();
  const file = await writeCapture(PACKETS, size, 1);
  const ours = async () => {
    const args = ['replay', file, '--format', format, '--json'];
    const { received, detail } = JSON.parse(await run([...GVNIC, ...args]));
    if (received !== PACKETS) throw new Error(`Only ${received} packets came back.`);
    return detail.packetsPerSecond;
  };
  const theirs = async () => (await tcpreplay(file, ['--topspeed'])).pps;
  return { ...(await contest(ours, theirs, PAIRS)), remark: 'Each by its own summary' };
}
