// One TCP stream by iperf3 between two namespaces: across `gvnic bridge`, and across a veth pair.
import { contest } from '../support/contest.js';
import { GVNIC, ip, run, start, words } from './tools.js';

const PAIRS = 9;
const SECONDS = 1;
/** Ethernet's payload, less IPv4, TCP and its timestamps. */
const HEADERS = 52;

export default async function bridge({ format, size, reverse }) {
  const server = await start(words('unshare --net iperf3 --server --forceflush'), 'listening');
  const far = ['nsenter', `--net=/proc/${server.pid}/ns/net`];
  const flags = `bridge --tap near1 --wire tap:far1 --mtu ${size} --format ${format}`;
  const joined = await start([...GVNIC, ...words(flags)], 'joined');
  ip(`link add near2 mtu ${size} type veth peer far2 mtu ${size}`);
  for (const path of [1, 2]) {
    ip(`link set far${path} netns ${server.pid}`);
    ip(`address add 10.0.${path}.1/24 dev far${path}`, far);
    ip(`link set far${path} up`, far);
    ip(`address add 10.0.${path}.2/24 dev near${path}`);
    ip(`link set near${path} up`);
  }

  const segmentsOver = (path) => async () => {
    const client = `iperf3 --json --client 10.0.${path}.1 --time ${SECONDS}${reverse ? ' --reverse' : ''}`;
    const { end } = JSON.parse(await run(words(client)));
    return end.sum_received.bits_per_second / 8 / (size - HEADERS);
  };
  await segmentsOver(1)();
  const result = await contest(segmentsOver(1), segmentsOver(2), PAIRS);
  await Promise.all([joined.stop(), server.stop()]);
  const gigabits = (pps) => ((pps * (size - HEADERS) * 8) / 1e9).toFixed(1);
  return { ...result, remark: `${gigabits(result.pps)} and ${gigabits(result.peerPps)} Gbit/s` };
}
