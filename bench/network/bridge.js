// One TCP stream by iperf3 between two namespaces: across `gvnic bridge`, and across a veth pair.
import { onEarlier } from '../support/cannot-run.js';
import { contest } from '../support/contest.js';
import { gvnicOf, ip, run, start, words } from './tools.js';

const PAIRS = 9;
const SECONDS = 1;
/** Ethernet's payload, less IPv4, TCP and its timestamps. */
const HEADERS = 52;

export default async function bridge({ format, size, reverse, earlier }) {
  const server = await start(words('unshare --net iperf3 --server --forceflush'), 'listening');
  const atServer = ['nsenter', `--net=/proc/${server.pid}/ns/net`];
  const startBridge = (gvnic, path) => {
    const flags = `--tap client${path} --wire tap:server${path} --mtu ${size} --format ${format}`;
    return start([...gvnic, 'bridge', ...words(flags)], 'joined');
  };
  const bridges = [await startBridge(gvnicOf(), 1)];
  if (earlier) bridges.push(await onEarlier(earlier, () => startBridge(gvnicOf(earlier), 2))());
  else ip(`link add client2 mtu ${size} type veth peer server2 mtu ${size}`);
  for (const path of [1, 2]) {
    ip(`link set server${path} netns ${server.pid}`);
    ip(`address add 10.0.${path}.1/24 dev server${path}`, atServer);
    ip(`link set server${path} up`, atServer);
    ip(`address add 10.0.${path}.2/24 dev client${path}`);
    ip(`link set client${path} up`);
  }

  const segmentsOver = (path) => async () => {
    const client = `iperf3 --json --client 10.0.${path}.1 --time ${SECONDS}${reverse ? ' --reverse' : ''}`;
    const { end } = JSON.parse(await run(words(client)));
    return end.sum_received.bits_per_second / 8 / (size - HEADERS);
  };
  await segmentsOver(1)();
  if (earlier) await segmentsOver(2)();
  const result = await contest(segmentsOver(1), segmentsOver(2), PAIRS);
  await Promise.all([...bridges, server].map(({ stop }) => stop()));
  const gigabits = (pps) => ((pps * (size - HEADERS) * 8) / 1e9).toFixed(1);
  return { ...result, remark: `${gigabits(result.pps)} and ${gigabits(result.peerPps)} Gbit/s` };
}
